"""The indices that a placement can lessen."""

from typing import NamedTuple

from gridrel.compiled import Floats
from gridrel.topology.arrays import AVERAGE_KW, COST_PER_H, CUSTOMERS, INSTALLED_KVA, NetworkArrays


class Objective(NamedTuple):
    """A weighted sum, over loads, of interruptions or of their hours."""

    name: str  # in schema.INDICES
    weight: int  # a column of Grid.weights
    needs: str  # the column of the loads table that gives the weight
    in_hours: bool

    def load_weights(self, arrays: NetworkArrays) -> Floats:
        weights: Floats = arrays.weights[:, self.weight]
        return weights / weights.sum() if self.weight in (CUSTOMERS, INSTALLED_KVA) else weights


OBJECTIVES = {
    "ens": Objective("ens_kwh", AVERAGE_KW, "average_kw", True),
    "saidi": Objective("saidi", CUSTOMERS, "customers", True),
    "saifi": Objective("saifi", CUSTOMERS, "customers", False),
    "fmik": Objective("fmik", INSTALLED_KVA, "installed_kva", False),
    "ttik": Objective("ttik", INSTALLED_KVA, "installed_kva", True),
    "cost": Objective("interruption_cost", COST_PER_H, "a cost above 0", True),
}
