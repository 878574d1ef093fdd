"""The method, read word for word as graph searches. Slow, and shares no code with gridrel."""

import math
from collections import defaultdict
from itertools import pairwise, product

PROTECTIVE = ("breaker", "fuse", "recloser")


def given(value, default):
    return default if value is None or (isinstance(value, float) and math.isnan(value)) else value


class PlainMethod:
    """Nodes, sections and devices are all vertices. A site holds at most one device."""

    def __init__(self, tables, momentary_minutes=5, repair_waits_for_transfer=False):
        rows = {name: table.to_dict("records") for name, table in tables.items()}
        self.limit_h, self.waits = momentary_minutes / 60, repair_waits_for_transfer
        self.sections = {("section", row["id"]): row for row in rows["sections"]}
        self.devices = {("device", row["id"]): row for row in rows["devices"]}
        self.loads = {row["id"]: ("node", row["node"]) for row in rows["loads"]}
        self.sources = {("node", row["node"]) for row in rows["sources"]}
        self.ties = {d for d, row in self.devices.items() if given(row["normally_open"], False)}
        self.protective = {d for d, row in self.devices.items() if row["kind"] in PROTECTIVE}
        self.around = defaultdict(list)
        at_site = {(row["section"], row["end"]): d for d, row in self.devices.items()}
        for section, row in self.sections.items():
            for end in ("from", "to"):
                chain = [section, at_site.get((row["id"], end)), ("node", row[f"{end}_node"])]
                chain = [vertex for vertex in chain if vertex]
                for one, other in pairwise(chain):
                    self.around[one].append(other)
                    self.around[other].append(one)
        self.supplied = self.reach(self.sources, self.ties)

    def reach(self, starts, barred):
        """Each vertex reached, with the one it was reached from."""
        found = {start: None for start in starts if start not in barred}
        queue = list(found)
        for vertex in queue:
            for other in self.around[vertex]:
                if other not in found and other not in barred:
                    found[other] = vertex
                    queue.append(other)
        return found

    def below(self, device):
        return self.supplied.keys() - self.reach(self.sources, self.ties | {device}).keys()

    def radial_path(self, section):
        """The devices above a section, nearest first, as far as there is only one way up."""
        path, vertex = [], section
        while vertex is not None:
            if vertex in self.devices and section in self.below(vertex):
                path.append(vertex)
            vertex = self.supplied[vertex]
        for count in range(len(path) + 1):
            inside = self.reach([section], self.ties | (self.devices.keys() - path[:count]))
            outside = self.reach(self.sources, self.ties | inside.keys())
            ways_in = [
                d for d in self.devices if d in outside and set(self.around[d]) & set(inside)
            ]
            if count == len(path) or ways_in != [path[count]]:
                return path[:count]

    def saver(self, path, fuse):
        above = [d for d in path[path.index(fuse) :] if self.kind(d) in ("breaker", "recloser")]
        return above[0] if above and given(self.devices[above[0]]["fuse_saving"], False) else None

    def kind(self, device):
        return self.devices[device]["kind"]

    def clearings(self, section):
        """Each a chance, the devices that stop the fault, and a recloser that blinks."""
        path, stops, left = self.radial_path(section), set(self.protective), 1.0
        for device in (d for d in path if d in self.protective):
            success = given(self.devices[device]["success"], 1)
            between = [d for d in path[: path.index(device)] if self.kind(d) == "sectionalizer"]
            if self.kind(device) == "recloser" and between:
                yield left * success, stops | {between[0]}, device
            else:
                blinks = self.saver(path, device) if self.kind(device) == "fuse" else None
                yield left * success, set(stops), blinks
            left *= 1 - success
            stops.remove(device)
        yield left, stops, None

    def clear(self, section, stops):
        faulted = set(self.reach([section], self.ties | stops))
        live = self.reach(self.sources, self.ties | faulted)
        tripped = {d for d in stops if d in live and set(self.around[d]) & faulted}
        return faulted, tripped, {load for load, node in self.loads.items() if node not in live}

    def permanent(self, section, stops, failed_ties):
        """Each interrupted load's state, and the hours of each of its interruptions."""
        row = self.sections[section]
        transfer_h, return_h = given(row["transfer_h"], 0), given(row["return_h"], 0)
        _, tripped, interrupted = self.clear(section, stops)
        ready_h = {d: given(r["operate_h"], row["switching_h"]) for d, r in self.devices.items()}
        options = {load: [(row["repair_h"], 1, "I", [row["repair_h"]])] for load in interrupted}
        for t in set(ready_h.values()):
            operable = {d for d in self.devices if ready_h[d] <= t}
            dead = set(self.reach([section], self.ties | tripped | operable))
            barred = dead | (tripped - operable)
            direct = self.reach(self.sources, barred | self.ties)
            by_ties = self.reach(self.sources, barred | (self.ties - operable) | failed_ties)
            for load in interrupted:
                if self.loads[load] in direct:
                    options[load].append((t, 0, "R", [t]))
                elif self.loads[load] in by_ties:
                    hours = [t + transfer_h] + [return_h] * (return_h > 0)
                    options[load].append((round(sum(hours), 9), 2, "T", hours))
        chosen = {
            load: min(found)[2:]
            for load, found in options.items()
            if self.loads[load] in self.supplied
        }
        if self.waits and any(state == "T" for state, _ in chosen.values()):
            waiting = ("W", [row["repair_h"] + transfer_h])
            chosen = {load: waiting if pick[0] == "I" else pick for load, pick in chosen.items()}
        return chosen

    def temporary(self, section):
        """The hours for which each load is out."""
        switching_h, path = self.sections[section]["switching_h"], self.radial_path(section)
        nearest = next((d for d in path if d in self.protective), None)
        if nearest and self.kind(nearest) == "fuse" and self.saver(path, nearest):
            return dict.fromkeys(self.loads_below(self.saver(path, nearest)), 0)
        faulted, tripped, interrupted = self.clear(section, self.protective)
        back_h = {
            d: 0 if self.kind(d) == "recloser" else given(self.devices[d]["reset_h"], switching_h)
            for d in tripped
        }
        hours = {}
        for t in sorted({*back_h.values(), switching_h}, reverse=True):
            sources = self.sources if t >= switching_h else self.sources - faulted
            live = self.reach(sources, self.ties | {d for d in tripped if back_h[d] > t})
            hours |= {load: t for load in interrupted if self.loads[load] in live}
        return hours

    def loads_below(self, device):
        below = self.below(device) if device else ()
        return [load for load, node in self.loads.items() if node in below]

    def tie_outcomes(self):
        chances = {tie: given(self.devices[tie]["success"], 1) for tie in sorted(self.ties)}
        choices = [[(p, None), (1 - p, tie)] for tie, p in chances.items()]
        for outcome in product(*([c for c in pair if c[0] > 0] for pair in choices)):
            yield math.prod(p for p, _ in outcome), {tie for _, tie in outcome if tie}

    def analyse(self):
        """[section][load] -> yearly interruptions, hours and momentary events; and the states."""
        yearly = defaultdict(lambda: defaultdict(lambda: [0.0, 0.0, 0.0]))
        states = {}

        def count(section, load, rate, hours):
            totals = yearly[section[1]][load]
            if hours > self.limit_h + 1e-9:
                totals[0] += rate
                totals[1] += rate * hours
            else:
                totals[2] += rate

        for section, row in self.sections.items():
            if section not in self.supplied:
                continue
            rate = given(row["failure_rate"], 0)
            rate += given(row["failure_rate_per_km"], 0) * row["length_km"]
            for chance, stops, blinks in self.clearings(section) if rate else ():
                for tie_chance, failed in self.tie_outcomes() if chance else ():
                    chosen = self.permanent(section, stops, failed)
                    states.setdefault(row["id"], {load: pick[0] for load, pick in chosen.items()})
                    events = {load: [0] for load in self.loads_below(blinks)}
                    events |= {load: hours for load, (_, hours) in chosen.items()}
                    for load, durations in events.items():
                        for hours in durations:
                            count(section, load, rate * chance * tie_chance, hours)
            if rate := given(row["temporary_rate_per_km"], 0) * row["length_km"]:
                for load, hours in self.temporary(section).items():
                    count(section, load, rate, hours)
        return yearly, states
