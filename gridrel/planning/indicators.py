"""Where a new fault indicator may go. Like a new device, it stands at a section's upstream end.

None is offered where a search area ends already, or in a closed loop that lies within one area,
unless the user names the section. If new open points reverse a section's flow, its indicator counts
at the end that is then upstream.
"""

import numpy as np
import pandas as pd

from gridrel.compiled import NONE, Flags, Ints
from gridrel.model.network import Network, arrays_of
from gridrel.planning.actions import Action, Indicate
from gridrel.planning.prices import Price
from gridrel.planning.search_areas import SearchAreas
from gridrel.tables.schema import LINE_KINDS, LOW_VOLTAGE_KV
from gridrel.topology.arrays import NetworkArrays
from gridrel.topology.patrol import has_indicator
from gridrel.topology.voltages import section_kv

INDICATOR = "indicator"


def indicator_sites(arrays: NetworkArrays, rows: Ints) -> Ints:
    """For each of these sections, the end at which an indicator stands, as a site of its area."""
    return np.asarray(2 * rows + np.maximum(arrays.graph.upstream_end[rows], 0))


class IndicatorScreening:
    """Finds the lines on which an indicator would shorten the search for some fault.

    Attributes:
        by_default: By section, it is offered unless the user says otherwise.
        is_too_low: By section, it would be but for its voltage.
    """

    def __init__(self, network: Network) -> None:
        arrays = self._arrays = arrays_of(network)
        graph, rows = arrays.graph, np.arange(arrays.graph.section_count)
        sites, is_line = indicator_sites(arrays, rows), graph.edges_of_kind(*LINE_KINDS)[rows]
        gains = SearchAreas(arrays).splitting_gains(
            sites, arrays.failure_rate, arrays.patrol_share_h
        )
        helps = is_line & (gains > 0)
        is_low = section_kv(graph) <= LOW_VOLTAGE_KV
        self.is_too_low: Flags = helps & is_low & np.any(is_line & ~is_low)
        self.by_default: Flags = helps & ~self.is_too_low

    def problems(self, named: Flags) -> list[str]:
        """Why an indicator cannot go on some of the sections that the user named."""
        sections = self._arrays.tables["sections"]
        causes = {
            "no supply": self._arrays.graph.upstream_end == NONE,
            "an indicator already": has_indicator(sections),
        }
        return [
            f"section {name!r} has {cause}"
            for cause, rows in causes.items()
            for name in sections.index[named & rows]
        ]


def indications(name: str, sections: pd.Index, price: Price) -> list[Action]:
    """An indicator for each section, in the order of ids."""
    return [Action(name, id_, price, Indicate(id_)) for id_ in sorted(sections.tolist())]
