"""The adapter's entry: a net, or its file, becomes a draft."""

from pathlib import Path
from typing import Any

import pandapower as pp

from gridrel.errors import InputError
from gridrel.model.host import Draft
from gridrel.model.settings import Settings
from gridrel_pandapower.drafting import draft_of
from gridrel_pandapower.files import load_net
from gridrel_pandapower.host import PandapowerHost


def read(source: Any, settings: Settings) -> Draft:
    """Read a net, or the Path of its JSON or Excel file."""
    net = load_net(source, settings.encoding) if isinstance(source, Path) else source
    if not isinstance(net, pp.pandapowerNet):
        raise InputError(f"expected a pandapower net, not {type(net).__name__}")
    draft = draft_of(net, settings)
    draft.host = PandapowerHost(net, settings)
    return draft
