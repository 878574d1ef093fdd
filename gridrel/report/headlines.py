"""The cards of the network's indices, each with its verdict on any limit."""

from typing import NamedTuple

import pandas as pd

from gridrel.messages.caveats import guessed_basis
from gridrel.messages.labels import Label
from gridrel.report.canvas import known_indices
from gridrel.report.fuller_study import FullerStudy
from gridrel.report.tables import index_text
from gridrel.report.wording import Wording
from gridrel.results.verdict import Verdict
from gridrel.tables.schema import HEADLINE

_MINUTES_PER_HOUR = 60


class Headline(NamedTuple):
    label: Label
    value: str
    limit: str | None = None
    is_broken: bool = False
    chance: str | None = None  # that one year breaks the limit
    basis: str | None = None  # the guesses that it rests on
    beside: tuple[str, ...] = ()  # the same index from other sources


def headlines(study: FullerStudy, recorded: pd.Series | None, say: Wording) -> list[Headline]:
    """An index with a limit is always shown, even where the data to work it out are missing."""
    system, simulation = study.result.system, study.simulation
    if simulation is not None:  # it alone has such indices as CEMI
        system = pd.concat([system, simulation.system.drop(system.index, errors="ignore")])
    verdict = Verdict(system, study.limits)
    usual = [*HEADLINE, "caidi", "asai", "interruption_cost"]
    shown = known_indices(study.result, usual + ["maifi_e"] * bool(system["maifi_e"] > 0))
    found = []
    for index in dict.fromkeys((*verdict.limits, *shown)):
        value, limit = system[index], verdict.limits.get(index)
        guessed = guessed_basis(study.fmea.assumptions, index)
        basis = guessed.worded(say.lang) if guessed else None
        line = Headline(say.label(index), index_text(say, index, value, limit), basis=basis)
        if pd.notna(value):
            line = line._replace(beside=_beside(study, index, recorded, say))
        if limit is not None:
            line = line._replace(limit=say.at_most(limit), is_broken=index in verdict.broken)
            if simulation is not None and pd.notna(value):
                line = line._replace(chance=say.percent(simulation.chance_above(index, limit)))
        found.append(line)
        if index == "saidi" and say("beside_saidi") == "tiu" and pd.notna(value):
            minutes = say.number(value * _MINUTES_PER_HOUR)
            found.append(Headline(say.label("tiu"), minutes, basis=basis))
    return found


def _beside(
    study: FullerStudy, index: str, recorded: pd.Series | None, say: Wording
) -> tuple[str, ...]:
    limit, simulation, lines = study.limits.get(index), study.simulation, []

    def text(system: pd.Series) -> str:
        return index_text(say, index, system[index], limit)

    if recorded is not None and index in recorded:
        mark = say("broken") if index in Verdict(recorded, study.limits).broken else ""
        lines.append(f"{say('recorded')}: {text(recorded)} {mark}".strip())
    if simulation is None or not (study.is_simulated or index not in study.fmea.system):
        return tuple(lines)
    if index in study.fmea.system:
        lines.append(say("by_fmea", value=text(study.fmea.system)))
    if limit is not None:
        if simulation.network.settings.weather:
            ordinary = text(simulation.without_major_events.system)
            lines.append(f"{say('without_major_days')}: {ordinary}")
        low, high = simulation.confidence.loc[index]
        if low < limit < high:
            lines.insert(0, say("too_close_to_tell"))
    return tuple(lines)
