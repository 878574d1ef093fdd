"""Splits the plans by the edits that one model cannot hold.

Most actions leave the normal state alone and touch nothing that another does, so one network serves
for all their combinations. Any other edit, such as a new feeder, gives a variant of the network.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence

from gridrel.errors import InputError
from gridrel.messages.message import Message
from gridrel.model.coordination import CoordinationLimits
from gridrel.model.network import Network, tables_of
from gridrel.planning.actions import (
    NOTHING,
    Action,
    Automate,
    Chosen,
    Edit,
    Indicate,
    Install,
    Rule,
    Scale,
    Uprate,
)
from gridrel.planning.choices import Choices
from gridrel.planning.coordination.binding import Coordinated
from gridrel.planning.edits import edited, require_same_loads_supplied


class Variant:
    """The plans that make the edits `made`, and none of those that are `closed`.

    Attributes:
        edits: The actions that are edits, and can still be made.
        branching: The further edits that each lead to a variant. The widest come first, so that
            where two change one figure, the narrower prevails.
        exclusions: Tells the user of the edits that cannot be made together.
        coordination: The rules of coordination, if they apply to any action.
    """

    def __init__(
        self,
        network: Network,
        actions: Sequence[Action],
        priced: Callable[[Network], Network] = lambda network: network,
        rules: Sequence[Rule] = (),
        made: Chosen = NOTHING,
        closed: Chosen = NOTHING,
        limits: CoordinationLimits | None = None,
    ) -> None:
        """`priced` gives the loads of an edited network their costs of interruption.

        With `limits`, plans must be coordinated too.
        """
        self._rules, self._limits = rules, limits
        self._network, self._actions, self._priced = network, actions, priced
        self.made, self._closed = made, closed | made
        self.choices = Choices(priced(network), actions, self._closed, rules)
        self.branching, self.exclusions = _branching(self.choices), _exclusions(self.choices)
        self._differences = self.choices.differences
        self.edits = frozenset(self._differences)
        if self.branching:
            closed = self._closed.union(self.branching)
            self.choices = Choices(self.choices.network, actions, closed, rules)
        self.coordination: Coordinated | None = None
        if limits and Coordinated.may_bind(self.choices):
            self.coordination = Coordinated(self.choices, limits)
            self.choices = self.choices.under([*rules, self.coordination])
        self.children: dict[int, Variant | None] = {}

    def child(self, number: int) -> "Variant | None":
        """The variant with this edit too, and no earlier one. None if the edit cuts off a load."""
        if number not in self.children:
            edit, passed = self._actions[number].change, self.branching.index(number)
            assert isinstance(edit, Edit)
            closed = self._closed | set(self.branching[:passed])
            try:
                network = edited(self._network, edit.edits)
                require_same_loads_supplied(self._network, network)
                shared = self._actions, self._priced, self._rules
                child = Variant(network, *shared, self.made | {number}, closed, self._limits)
            except InputError:
                child = None
            self.children[number] = child
        return self.children[number]

    def sections_of(self, number: int) -> tuple[str, ...]:
        """The sections that an action builds, changes or puts a device on."""
        match self._actions[number].change:
            case Install(section=section) | Indicate(section=section) | Uprate(section=section):
                return (section,)
            case Scale(sections=sections):
                return sections
            case Automate(devices=devices):
                return (tables_of(self._network)["devices"].at[devices[0], "section"],)
        rows = self._differences[number].new
        return tuple(dict.fromkeys((*rows["sections"].index, *rows["devices"]["section"])))

    def permits(self, plan: Chosen) -> bool:
        """Whether a plan, of this variant or a descendant, can be built and keeps every rule."""
        return (variant := self.holding(plan)) is not None and variant.choices.permits(plan)

    def in_permitted_order(self, order: list[int]) -> list[int]:
        """The same, but an action waits for any other that it needs in order to keep the rules."""
        waiting, built = list(order), list[int]()
        while waiting and self.coordination:
            ready = (number for number in waiting if self.permits(frozenset([*built, number])))
            built.append(next(ready, waiting[0]))
            waiting.remove(built[-1])
        return built + waiting

    def holding(self, plan: Chosen) -> "Variant | None":
        """Find the one variant, this or a descendant, to which a plan belongs."""
        for number in (number for number in self.branching if number in plan):
            child = self.child(number)
            return child and child.holding(plan)
        return self if self.choices.is_open[list(plan - self.made)].all() else None


def _branching(choices: Choices) -> list[int]:
    """List the edits that each need a variant: they change the normal state, or overlap others."""
    differences, found, taken = choices.differences, [], set[object]()
    if not differences:
        return []
    mixed = (group for group in choices.exclusive_groups if not differences.keys() >= set(group))
    shares_a_site = set[int]().union(*mixed)
    for number in sorted(differences, key=lambda n: (len(differences[n].touched), -n)):
        difference = differences[number]
        # A device placed at one of an edit's sites must not rule out the rest of the edit.
        is_entangled = number in shares_a_site and not difference.is_at_one_site
        if is_entangled or taken & difference.touched or not difference.keeps_normal_state:
            found.append(number)
        else:
            taken |= difference.touched
    return found[::-1]


def _exclusions(choices: Choices) -> list[Message]:
    adders: dict[tuple[str, str], list[str]] = defaultdict(list)
    for number, difference in choices.differences.items():
        for key in sorted(difference.new_ids):
            adders[key].append(choices.actions[number].name)
    shared = {tuple(names): id_ for (_, id_), names in adders.items() if len(names) > 1}
    return [
        Message("measures_share_id", names=list(names), id=id_) for names, id_ in shared.items()
    ]
