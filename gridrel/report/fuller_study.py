"""Which study of a report judges the limits, and why the simulation and FMEA differ."""

from typing import NamedTuple

from gridrel.analytic.fmea import FmeaResult
from gridrel.analytic.storms import left_to_simulation
from gridrel.messages.labels import Amount
from gridrel.montecarlo.result import SimulationResult
from gridrel.report.canvas import known_indices
from gridrel.report.wording import Wording
from gridrel.results.tables import Result
from gridrel.results.verdict import Verdict, decimals_to_judge

_BEYOND_CHANCE = 1.5  # times a mean's 95% margin, which is three standard errors


class FullerStudy:
    """The simulation, where it has what FMEA leaves out; otherwise FMEA, which has no noise.

    Attributes:
        result: That study's result.
        verdict: Its verdict on the limits that either study was given.
    """

    def __init__(self, fmea: FmeaResult, simulation: SimulationResult | None) -> None:
        self.fmea, self.simulation = fmea, simulation
        self.limits = dict(fmea.network.settings.limits)
        self.result: Result = fmea
        if simulation is not None:
            self.limits = {**simulation.network.settings.limits, **self.limits}
            self._indices = known_indices(fmea, Verdict(fmea.system, self.limits).limits)
            usual = known_indices(fmea, ("saidi", "ttik", "ens_kwh"))[:1]
            self._indices = list(dict.fromkeys([*self._indices, *usual]))
            if _has_crews_or_weather(simulation) or self._differs(
                simulation, self._indices, _BEYOND_CHANCE
            ):
                self.result = simulation
        self.verdict = Verdict(self.result.system, self.limits)

    @property
    def is_simulated(self) -> bool:
        return self.result is self.simulation

    def reasons(self, say: Wording) -> "Reasons":
        """Which study the figures are from, and why the other's differ."""
        simulation = self.simulation
        if simulation is None:
            notes = left_to_simulation(self.fmea.network.settings)
            return Reasons([note.worded(say.lang) for note in notes], bool(self.verdict.limits), [])
        broken = [Verdict(one.system, self.limits).broken for one in (self.fmea, simulation)]
        disputed = [name for name in self._indices if (name in broken[0]) != (name in broken[1])]
        shown = dict.fromkeys(disputed or self._indices[:1])
        figures = [self._both(index, simulation, say) for index in shown]
        if not self.is_simulated:
            return Reasons([*figures, say("differ_by_chance")] if disputed else [], False, figures)
        causes = _causes(simulation, self.fmea, say) or [say("since_faults_overlap")]
        if figures and not self._differs(simulation, list(shown), 1):
            causes.append(say("may_be_chance"))
        sentences = [say("judged_by_simulation"), *figures, *causes, say("rest_is_by_fmea")]
        return Reasons(sentences, bool(disputed), figures)

    def _both(self, index: str, simulation: SimulationResult, say: Wording) -> str:
        limit = self.limits.get(index)
        simulated, expected = (
            Amount(index, value, say.money, decimals_to_judge(index, value, limit))
            for value in (simulation.system[index], self.fmea.system[index])
        )
        return say("by_both_studies", index=index, simulated=simulated, expected=expected)

    def _differs(self, simulation: SimulationResult, indices: list[str], times: float) -> bool:
        """Whether FMEA is further from any of these means than so many times its 95% margin."""
        means = simulation.system[indices]
        margins = simulation.confidence["high"][indices] - means
        apart = (means - self.fmea.system[indices]).abs()
        return bool(((margins > 0) & (apart > times * margins)).any())


class Reasons(NamedTuple):
    sentences: list[str]
    is_alert: bool  # they bear on whether a limit is met
    figures: list[str]  # those of the sentences that set the two studies side by side


def crew_waits(simulation: SimulationResult, say: Wording) -> str | None:
    """How long a fault waits for a crew, where there are only so many."""
    if simulation.crews is None:
        return None
    sums = simulation.weather[["crew_wait_h", "faults"]].sum()
    wait_h = sums["crew_wait_h"] / sums["faults"] if sums["faults"] else 0.0
    return say("faults_wait", count=simulation.crews, wait=Amount("mean_wait_h", wait_h))


def _has_crews_or_weather(simulation: SimulationResult) -> bool:
    return simulation.crews is not None or bool(simulation.network.settings.weather)


def _causes(simulation: SimulationResult, fmea: FmeaResult, say: Wording) -> list[str]:
    causes = []
    if waits := crew_waits(simulation, say):
        causes += [waits, say("since_crews")]
    if simulation.network.settings.weather:
        causes.append(say("since_storms"))
    if simulation.transfer != fmea.transfer:
        causes.append(say("since_transfers", simulated=simulation.transfer, expected=fmea.transfer))
    return causes
