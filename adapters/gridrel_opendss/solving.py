"""Solves a circuit as its user would, whatever options the script has left set."""

import numpy as np
from opendssdirect import DSSException

from gridrel_opendss.controls import KIND_BY_CLASS
from gridrel_opendss.engine import Engine
from gridrel_opendss.objects import Objects
from gridrel_opendss.syntax import quoted
from gridrel_opendss.unmodelled import IDLE_CLASSES

_ITERATIONS = 100
_MOST_ROUNDS = 30  # of that many iterations each
_TOLERANCE_PU = 1e-6
_CONTROLS_OFF, _STATIC_CONTROLS = -1, 0
_CONTROLS_HUNT = 485  # the engine's error when regulators or capacitors never settle


def prepare_to_solve(engine: Engine) -> None:
    """Switch off what would trip or only watch, and ask for a plain snapshot of full demand."""
    for class_name in (*KIND_BY_CLASS, *IDLE_CLASSES, "monitor", "sensor"):
        for id_ in Objects(engine, class_name).ids:
            engine.Text.Command(f"Disable {quoted(id_)}")
    solution = engine.Solution
    # Timed controls would wait for a clock that never runs.
    control_mode = min(solution.ControlMode(), _STATIC_CONTROLS)
    if solution.Mode():  # a live engine's
        engine.Text.Command("Set Mode=snapshot")
    solution.ControlMode(control_mode)
    solution.MaxControlIterations(max(solution.MaxControlIterations(), _ITERATIONS))
    engine.Text.Command("Get BaseFrequency")
    engine.Text.Command(
        f"Set LoadMult=1 GenMult=1 Year=0 LoadModel=PowerFlow Algorithm=Normal MinIterations=2 "
        f"MaxIterations={_ITERATIONS} Tolerance={_TOLERANCE_PU} Frequency={engine.Text.Result()}"
    )


def converges(engine: Engine, *, strict: bool = False) -> bool:
    """Solve from a fresh start, for as long as the voltages keep settling.

    With `strict`, an error that keeps the engine from iterating at all is raised.
    """
    engine.YMatrix.SolutionInitialized(False)
    engine.YMatrix.SystemYChanged(True)
    volts, last_change = np.zeros(1), np.inf
    for _ in range(_MOST_ROUNDS):
        try:
            _solve(engine)
        except DSSException:
            if strict and not engine.Solution.Iterations():
                raise
            return False
        if engine.Solution.Converged():
            return True
        before, volts = volts, np.asarray(engine.Circuit.AllBusVolts())
        change = np.abs(volts - before).max()
        if not change < 0.9 * last_change:
            return False
        last_change = change
    return False


def _solve(engine: Engine) -> None:
    """Controls that hunt between two steps are left on the one that they have reached."""
    try:
        engine.Text.Command("Solve")
    except DSSException as error:
        if error.args[0] != _CONTROLS_HUNT:
            raise
        control_mode = engine.Solution.ControlMode()
        engine.Solution.ControlMode(_CONTROLS_OFF)
        try:
            engine.Text.Command("Solve")
        finally:
            engine.Solution.ControlMode(control_mode)
