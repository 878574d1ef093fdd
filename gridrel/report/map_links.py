"""Marks the ids in a warning, of which the live map's script makes links."""

import json
import re
from collections.abc import Container
from typing import Any

from markupsafe import Markup

from gridrel.messages.finding import Finding
from gridrel.messages.message import Message

# A section, a device and a load may all have one id, so each warning says which it looks for first.
_USUAL_KINDS = "section device load source generator node"
_FIRST_KIND = {
    **dict.fromkeys(("bypassed_device", "disabled_protection", "no_switchgear"), "device"),
    **dict.fromkeys(("overloaded_fuse", "unusable_tie", "uncoordinated_plan"), "device"),
    **dict.fromkeys(("unsupplied_load", "doubtful_setting"), "load"),
}
_MARKED = re.compile("\0([fe])([^\0]*)\0")  # a feeder, or an element


def linked_warning(finding: Finding, lang: str) -> Markup:
    """What was found and what to do, as HTML in which users' text is escaped."""
    kinds = f"{_FIRST_KIND.get(finding.code, '')} {_USUAL_KINDS}".strip()
    text, *rest = _MARKED.split(_marked(finding.message, set(finding.elements)).worded(lang))
    page = Markup.escape(text)
    for kind, name, after in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
        span = Markup('<span data-map="{}">{}</span>{}')
        page += span.format("feeder" if kind == "f" else kinds, name, after)
    page += f" {finding.remedy.worded(lang)}"
    if finding.elements:
        ids = json.dumps(finding.elements, ensure_ascii=False, separators=(",", ":"))
        page += Markup(' <span data-map="{}" data-ids="{}"></span>').format(kinds, ids)
    return page


def _marked(value: Any, ids: Container[str], key: str = "") -> Any:
    """A message, or the value that it has under `key`, with a mark on either side of each id."""
    if isinstance(value, Message):
        return Message(value.code, **{k: _marked(one, ids, k) for k, one in value.values.items()})
    if isinstance(value, list | tuple):
        return [_marked(one, ids, key) for one in value]
    if isinstance(value, str) and key == "feeders":
        return f"\0f{value}\0"
    if isinstance(value, str) and key in ("names", "worst") and value in ids:
        return f"\0e{value}\0"
    return value
