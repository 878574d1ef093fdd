"""The taps and capacitor steps that controls have moved."""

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
