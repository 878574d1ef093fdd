"""What controls remember of the last solve: taps, capacitor steps, and the way regulators face."""

from gridrel_opendss.engine import Engine
from gridrel_opendss.objects import Objects
from gridrel_opendss.syntax import quoted


def control_states(engine: Engine) -> list[str]:
    """The commands that put regulators and capacitors back as they are now."""
    commands = []
    regulated = set(Objects(engine, "regcontrol").texts("Transformer"))
    for transformers in (Objects(engine, name) for name in ("transformer", "autotrans")):
        for row, name in enumerate(transformers.names):
            if name in regulated:
                taps = transformers.numbers_at(row, "Taps").tolist()
                commands.append(f"Edit {quoted(transformers.ids[row])} Taps={taps}")
    capacitors = Objects(engine, "capacitor")
    switched = set(Objects(engine, "capcontrol").texts("Capacitor"))
    for row, states in enumerate(capacitors.written("States")):
        if capacitors.names[row] in switched:
            name = quoted(capacitors.ids[row])
            verb = "Open" if capacitors.open_phases(row, 1, 1) else "Close"
            commands += [f"Edit {name} States={states}", f"{verb} {name} 1"]
    return commands


def reversing_thresholds_kw(engine: Engine) -> dict[str, float]:
    """By id of each RegControl that can reverse: the flow against it at which it does."""
    controls = Objects(engine, "regcontrol")
    can_reverse = controls.enabled & (controls.flags("Reversible") | controls.flags("Cogen"))
    thresholds_kw = controls.numbers("RevThreshold")[can_reverse].tolist()
    return dict(zip(controls.ids[can_reverse], thresholds_kw, strict=True))


def face_the_flow(engine: Engine, thresholds_kw: dict[str, float]) -> None:
    """Turn these regulators the way that power now flows through them. Taps may move too.

    No command resets a regulator's direction, and under a flow below its threshold it keeps that of
    an earlier solve. Facing the wrong way, it runs to its last tap.
    """
    for id_ in thresholds_kw:
        engine.Text.Command(f"Edit {quoted(id_)} RevThreshold=0")
    engine.YMatrix.SolutionInitialized(False)
    engine.YMatrix.SystemYChanged(True)
    engine.Solution.SolveNoControl()
    engine.Solution.SampleControlDevices()
    engine.CtrlQueue.DoAllQueue()
    for id_, threshold_kw in thresholds_kw.items():
        engine.Text.Command(f"Edit {quoted(id_)} RevThreshold={threshold_kw}")
