"""One circuit in many spellings must read as the plain engine runs it."""

import random

import pytest
from pytest import approx

import gridrel
from opendss_host.circuits import compiled

KM_BY_UNIT = {"mi": 1.609344, "kft": 0.3048, "km": 1, "m": 1e-3, "ft": 0.3048e-3}
SHORT = {"length": "len", "units": "u", "numcust": "num", "enabled": "en", "state": "sta"}


class Speller:
    def __init__(self, seed, folder):
        self.rng, self.folder, self.count = random.Random(seed), folder, 0
        self.variables = []

    def cased(self, text):
        return self.rng.choice([str.lower, str.upper, str.title])(text)

    def value(self, value):
        if self.rng.random() < 0.2:
            self.count += 1
            self.variables.append(f"var @v{self.count}={value}")
            return f"@V{self.count}"
        if isinstance(value, float) and self.rng.random() < 0.2:
            return f"({value / 2} 2 *)"
        return self.rng.choice(["{}", "{}", '"{}"', "'{}'", "[{}]", "{{{}}}"]).format(value)

    def pair(self, name, value):
        name = SHORT.get(name, name) if self.rng.random() < 0.4 else name
        return self.cased(name) + self.rng.choice(["=", " = "]) + self.value(value)

    def element(self, element, first, later):
        """`first` has the class's first properties, in order, so that they may go unnamed."""
        rng, unnamed = self.rng, self.rng.randint(0, len(first))
        parts = [self.value(v) for v in list(first.values())[:unnamed]]
        parts += [self.pair(*item) for item in list(first.items())[unnamed:]]
        start = rng.choice(["New {}", 'new "{}"', "NEW object={}", "ne {}"])
        lines = [rng.choice([" ", ", ", "\t"]).join([start.format(self.cased(element)), *parts])]
        for item in later.items():
            lines[-1] += rng.choice(
                [
                    " ",
                    " ! units=mi\n~ ",
                    "\nmore ",
                    f"\nEdit {element} ",
                    f"\n{element}.",
                    f"\n? Vsource.source.pu\nSelect {element}\nm ",
                    f"\nSelect Vsource.source\n? {element}.enabled\n~ ",
                    f"\nSelect Vsource.source\nSet object={element}\n~ ",
                    "\n/* ~ length=9\n*/\n~ ",
                ]
            ) + self.pair(*item)
        if rng.random() < 0.2:
            self.count += 1
            (self.folder / f"part {self.count}.dss").write_text("\n".join(lines))
            lines = [
                rng.choice(['Redirect "part {}.dss"', "redir (part {}.dss)"]).format(self.count)
            ]
        lines, self.variables = self.variables + lines, []
        return lines

    def opened(self, line):
        way = self.rng.randrange(5)
        if way < 3:
            return [[f"Open {line} 2"], [f"op {line} term=1"], [f"{line}.enabled=no"]][way]
        control = f"swtcontrol.{line[5:]}"
        state = {"state" if way == 3 else "action": "open"}
        return self.element(control, {"switchedobj": line, "switchedterm": 1}, state)


@pytest.mark.parametrize("seed", range(12))
def test_loads_lengths_and_switch_states_are_the_engines(tmp_path, seed):
    spell = Speller(seed, tmp_path)
    rng, lines, km = spell.rng, ["Clear", "New Circuit.c bus1=b0 basekv=12.47"], {}
    for n in range(1, 9):
        unit, length = rng.choice(list(KM_BY_UNIT)), rng.uniform(1, 9)
        km[f"line.l{n}"] = KM_BY_UNIT[unit]
        later = {"length": length, "units": unit} | ({"r1": 1e-3} if rng.random() < 0.5 else {})
        lines += spell.element(
            f"line.l{n}", {"bus1": f"b{rng.randrange(n)}", "bus2": f"b{n}"}, later
        )
        later = {"kw": rng.uniform(1, 99), "numcust": rng.randint(2, 50)}
        lines += spell.element(f"load.p{n}", {"phases": 3, "bus1": f"b{n}", "kv": 12.47}, later)
    for n in range(1, 5):
        lines += spell.element(
            f"line.t{n}", {"bus1": f"b{n}", "bus2": f"b{n + 4}"}, {"switch": "y"}
        )
        lines += spell.opened(f"line.t{n}") if rng.random() < 0.8 else []
        lines += rng.choice([[], [], ["Solve"], [f"Close Line.t{n} 1"], ["Solve mode=snap"]])
    path = tmp_path / "Master.dss"
    path.write_text("\n".join([*lines, "Solve"]))

    network, engine = gridrel.read(path), compiled(path)
    loads = {f"load.{load.Name()}": (load.kW(), load.NumCust()) for load in engine.Loads}
    assert {
        row[0]: row[1:] for row in network.loads[["peak_kw", "customers"]].itertuples()
    } == loads
    lengths = {f"line.{line.Name()}": line.Length() for line in engine.Lines}
    expected_km = {line: lengths[line] * unit_km for line, unit_km in km.items()}
    assert network.sections["length_km"][list(km)].to_dict() == approx(expected_km)
    opened = set()
    for tie in (f"line.t{n}" for n in range(1, 5)):
        engine.Circuit.SetActiveElement(tie)
        element = engine.CktElement
        if not element.Enabled() or element.IsOpen(1, 0) or element.IsOpen(2, 0):
            opened.add(tie)
    assert set(network.devices["section"][network.devices["normally_open"]]) == opened
