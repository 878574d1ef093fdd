"""A warning that a model looks wrong."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from gridrel.messages.message import Message


@dataclass(frozen=True)
class Finding:
    """Something in a model that makes its results doubtful."""

    code: str
    message: Message
    elements: tuple[str, ...]
    remedy: Message
    settings: Mapping[str, Any] = field(default_factory=dict, hash=False)
    saidi_if_mended: float | None = None
