"""An action is one use of a measure: a change to the network, with a price."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

from gridrel.compiled import Flags, Floats, Ints
from gridrel.planning.prices import Price

# A plan: the positions of its actions in the study's list.
Chosen = frozenset[int]
NOTHING: Chosen = frozenset()

RATES = ("failure_rate", "temporary_rate", "planned_rate")  # by kind of outage


class Install(NamedTuple):
    """A new device on a section, in place of all that stands at the end that feeds it."""

    section: str
    cells: Mapping[str, Any]  # of the devices table, but for the id and the site


class Automate(NamedTuple):
    """Remote control for a switch, or for the switches of a tie that work as one."""

    devices: tuple[str, ...]
    operate_h: float


class Indicate(NamedTuple):
    """A fault indicator at the upstream end of a section, beside any device that stands there."""

    section: str


class Scale(NamedTuple):
    """Rates of some lines, multiplied by a factor for each of RATES."""

    sections: tuple[str, ...]
    factors: tuple[float, ...]


class Uprate(NamedTuple):
    """A higher rating for a section, and perhaps the ohms of its new conductor."""

    section: str
    capacity_kw: float  # of all its circuits together
    r_ohm_per_km: float = math.nan  # of each circuit; NaN keeps what the section has
    x_ohm_per_km: float = math.nan


class Edit(NamedTuple):
    """Any edits that an alternative of `compare` may have."""

    edits: Mapping[str, Any]


class Action(NamedTuple):
    """One use of a measure."""

    measure: str
    at: str | None  # a section, a device, a zone's protective device, or a tie's two nodes
    price: Price
    change: Install | Automate | Indicate | Scale | Uprate | Edit
    is_exempt: bool = False  # from the rules of coordination, since the user chose its site

    @property
    def name(self) -> str:
        return self.measure if self.at is None else f"{self.measure} at {self.at}"


class Cut(NamedTuple):
    """The inequality Σ factor × the share taken of each action ≤ most."""

    actions: Ints
    factors: Floats
    most: float


class Rule(Protocol):
    """A limit on which actions may go together.

    Attributes:
        holds_for_parts: Each part of a plan that keeps it keeps it too. Otherwise an action that is
            not `free` may become so, as a sectionalizer does once a recloser stands above it.
    """

    holds_for_parts: bool

    def free(self, plan: Chosen) -> Flags:
        """By action: the plan would still keep the rule with it."""

    def permits(self, plan: Chosen) -> bool:
        """Whether the plan keeps the rule."""

    def barred(self) -> Flags:
        """By action: no plan that has it keeps the rule."""

    def cuts(self, taken: Floats) -> list[Cut]:
        """Inequalities that every plan keeps if it keeps the rule, to cut off these shares."""
