"""`gridrel.check`: the findings of a network, with what each remedy would do to SAIDI."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from typing import Any

from gridrel.analytic.fmea import analyse
from gridrel.checks.subject import found
from gridrel.errors import InputError
from gridrel.io.reading import SettingsSource, read
from gridrel.messages.finding import Finding, layered
from gridrel.model.network import Network, arrays_of
from gridrel.model.settings import Settings
from gridrel.powerflow.dc import kvar_per_kw

_TELLING_SHARE = 0.01  # of SAIDI


def check(source: Any, settings: SettingsSource = None) -> list[Finding]:
    """Find what looks wrong in a model, and try each remedy that is a setting.

    Args:
        source: A `Network`, or anything that `gridrel.read` takes.
        settings: A `Settings`, a mapping with the same names, or the path of a TOML file.

    Returns:
        One `Finding` for each kind of problem; none for a sound model. Those whose remedy moves
        SAIDI most come first. A `Network` cannot be read again, so there `saidi_if_mended` is
        None for the settings that apply to reading, such as `use_disabled_protection`.

    Raises:
        InputError: The input or the settings cannot be read.

    Example:
        >>> gridrel.check(network)
        []
        >>> network.devices.loc["TIE", "normally_open"] = False
        >>> (finding,) = gridrel.check(network)
        >>> finding.code, finding.settings
        ('closed_loop', {'open_loops': True})
    """
    return Trial(source, read(source, settings=settings)).ranked()


class Trial:
    """Tries remedies on a network, which was read from `source`."""

    def __init__(self, source: Any, network: Network) -> None:
        self._source = network if isinstance(source, Network) else source
        self._network = network
        self._tried: list[tuple[Mapping[str, Any], float | None]] = []

    def ranked(self) -> list[Finding]:
        """The network's warnings with `saidi_if_mended`, the greatest change first."""
        findings = [
            replace(finding, saidi_if_mended=self.saidi_with([finding]))
            if finding.settings
            else finding
            for finding in self._network.warnings
        ]
        findings += self._power_factor()

        def change_h(finding: Finding) -> float:
            mended_h = finding.saidi_if_mended
            return -1 if mended_h is None else abs(mended_h - (self.saidi_with([]) or 0))

        return sorted(findings, key=change_h, reverse=True)

    def _power_factor(self) -> list[Finding]:
        """Recommend use_power_factor if it moves SAIDI. It takes two studies to tell."""
        arrays = arrays_of(self._network)
        is_reactive = kvar_per_kw(arrays) > 0
        could_matter = arrays.has_ratings and arrays.zones.is_tie.any() and is_reactive.any()
        if self._network.settings.use_power_factor or not could_matter:
            return []
        loads = arrays.tables["loads"].index[is_reactive].tolist()
        (finding,) = found("power_factor_ignored", loads, settings={"use_power_factor": True})
        saidi, mended = self.saidi_with([]), self.saidi_with([finding])
        matters = saidi is not None and mended is not None and mended > saidi * (1 + _TELLING_SHARE)
        return [replace(finding, saidi_if_mended=mended)] if matters else []

    def settings_with(self, findings: Iterable[Finding]) -> Settings:
        """The network's own settings, and those that mend these findings."""
        own = self._network.settings
        values = {setting.name: getattr(own, setting.name) for setting in fields(own)}
        return Settings(**layered(values, _remedies(findings)))

    def saidi_with(self, findings: Iterable[Finding]) -> float | None:
        """SAIDI once these findings are mended; None if it has no value or cannot be found."""
        findings = list(findings)
        remedies = _remedies(findings)
        for tried, saidi in self._tried:
            if tried == remedies:
                return saidi
        network = self._network
        try:
            if remedies:
                network = read(self._source, settings=self.settings_with(findings))
            saidi = float(analyse(network).system["saidi"])
        except InputError:
            saidi = math.nan
        self._tried.append((remedies, None if math.isnan(saidi) else saidi))
        return self._tried[-1][1]


def _remedies(findings: Iterable[Finding]) -> dict[str, Any]:
    remedies: dict[str, Any] = {}
    for finding in findings:
        remedies = layered(remedies, finding.settings)
    return remedies
