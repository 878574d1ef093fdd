"""Runs pandapower's power flow as its user would, with controllers and without solver quirks."""

from typing import Any

import numpy as np
import pandapower as pp
from pandapower import control
from pandapower.auxiliary import ControllerNotConverged, NetCalculationNotConverged

from gridrel_pandapower.elements import element_ids

# Of the user's options, these describe the network. The rest choose or tune a solver, and may
# not suit a state with dead buses.
_MODEL_OPTIONS = (
    *("calculate_voltage_angles", "trafo_model", "trafo_loading", "trafo3w_losses"),
    *("enforce_p_lims", "enforce_q_lims", "voltage_depend_loads", "switch_rx_ratio"),
    *("consider_line_temperature", "tdpf", "tdpf_delay_s", "tdpf_update_r_theta"),
)
# With voltage-dependent loads, pandapower's Newton method needs far more than its default of 10.
_MOST_ITERATIONS = 100
# What controllers move. Each state starts from the positions that the net was saved with.
_POSITIONS = (("trafo", "tap_pos"), ("trafo3w", "tap_pos"), ("shunt", "step"))
_REGULATED_TABLES = ("trafo", "trafo3w", "shunt", "controller")


class Solver:
    """Solves a private net again and again, each time from the same start.

    Attributes:
        has_run: Whether it has solved the net yet.
        has_controllers: Whether any controller runs.
        idle_controllers: The ids of those that do not, since they would set loads or generation.
    """

    def __init__(self, net: pp.pandapowerNet) -> None:
        self._net, self.has_run = net, False
        options = net.user_pf_options
        net.user_pf_options = {name: options[name] for name in _MODEL_OPTIONS if name in options}
        controllers = net.controller[net.controller["in_service"].astype(bool)]
        is_idle = np.array([not _regulates(one) for one in controllers["object"]], bool)
        net.controller.loc[controllers.index[is_idle], "in_service"] = False
        self.has_controllers = not is_idle.all()
        self.idle_controllers = element_ids("controller", controllers.index[is_idle]).tolist()
        self._positions = {place: net[place[0]][place[1]].copy() for place in _POSITIONS}

    def run(self) -> bool:
        """Solve the net as it is switched now, and say whether the power flow converged."""
        net, self.has_run = self._net, True
        # Compiling pandapower's kernels takes about as long as a study's solves would gain.
        options = {"numba": False, "max_iteration": _MOST_ITERATIONS, **_starting_point(net)}
        try:
            if self.has_controllers:
                for (table, column), positions in self._positions.items():
                    net[table][column] = positions.copy()
                control.run_control(net, **options)
            else:
                pp.runpp(net, **options)
        except (pp.LoadflowNotConverged, NetCalculationNotConverged):
            return False
        except ControllerNotConverged:  # a tap hunts between two steps, and either will do
            return bool(net.converged)
        return True


def _regulates(controller: Any) -> bool:
    """Whether it moves taps or shunts by the state of the network, and not by a time series."""
    if isinstance(controller, control.ConstControl):
        return False
    tables = (getattr(controller, name, None) for name in ("element", "output_element"))
    return hasattr(controller, "shunt_index") or any(t in _REGULATED_TABLES for t in tables)


def _starting_point(net: pp.pandapowerNet) -> dict[str, float | str]:
    """runpp's own choice, which takes a quarter of its time to make, and never earlier results."""
    if net.svc["in_service"].any() or net.ssc["in_service"].any():
        return {}
    held_pu = [
        net[table]["vm_pu"].to_numpy()[net[table]["in_service"]] for table in ("ext_grid", "gen")
    ]
    return {"init_vm_pu": float(np.concatenate(held_pu).mean()), "init_va_degree": "dc"}
