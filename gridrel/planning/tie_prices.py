"""What a tie is worth over the years, and whether a new one pays."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from gridrel.compiled import Floats
from gridrel.errors import InputError
from gridrel.messages.message import Message
from gridrel.planning.economics import Economics, amount_problems, discounts, terms_assumption

MONEY = ("yearly_saving", "present_saving", "investment", "npv", "irr", "payback_years")


class Quote(NamedTuple):
    """What is known of a candidate's price."""

    length_km: float  # 0 if it has none
    cost: float | None  # its own, for the whole tie


class TiePrices:
    """A new tie costs its own `cost`, or else `device_cost` and `cost_per_km` times its length."""

    def __init__(self, terms: Economics, cost_per_km: float | None) -> None:
        if cost_per_km is not None and (causes := amount_problems("cost_per_km", cost_per_km)):
            raise InputError(causes[0])
        self.terms, self._cost_per_km = terms, cost_per_km

    def investment(self, quote: Quote) -> float:
        """NaN if no price applies."""
        if quote.cost is not None:
            return quote.cost
        switch, per_km = self.terms.device_cost, self._cost_per_km if quote.length_km else None
        if switch is None and per_km is None:
            return math.nan
        return (switch or 0.0) + (per_km or 0.0) * quote.length_km

    def figures(self, savings: Floats, quote: Quote | None) -> dict[str, Any]:
        """The columns of MONEY that follow from each year's saving. A built tie has no quote."""
        found = {"present_saving": float(savings @ discounts(self.terms)[1:])}
        if quote is None or math.isnan(investment := self.investment(quote)):
            return found
        return found | dict(self.terms.appraise(investment, savings).filter(MONEY[2:]))

    def assumptions(self, quotes: dict[str, Quote]) -> list[Message]:
        """The terms, and each part of a tie that has no price."""
        lacking = defaultdict(list)
        for name, quote in quotes.items():
            for code in self._lacks(quote):
                lacking[code].append(name)
        notes = [Message(code, names=names) for code, names in lacking.items()]
        return [terms_assumption(self.terms), *notes]

    def _lacks(self, quote: Quote) -> Iterator[str]:
        """The codes of the messages."""
        if math.isnan(self.investment(quote)):
            yield "candidate_has_no_price"
        elif quote.cost is None:
            if self.terms.device_cost is None:
                yield "candidate_switch_is_free"
            if quote.length_km and self._cost_per_km is None:
                yield "candidate_line_is_free"
            if not quote.length_km and self._cost_per_km is not None:
                yield "candidate_has_no_length"
