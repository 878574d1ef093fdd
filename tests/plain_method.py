"""The method, read word for word as graph searches. Slow, and shares no code with gridrel."""

import math
from collections import defaultdict
from itertools import combinations, pairwise, product

import pandas as pd

PROTECTIVE = ("breaker", "fuse", "recloser")


def given(value, default):
    return default if value is None or (isinstance(value, float) and math.isnan(value)) else value


def with_sources_as_sections(tables):
    """Only the sources fail, each as a section between it and its node, with a breaker there."""
    sources = tables["sources"]
    rates = ("failure_rate", "failure_rate_per_km", "temporary_rate_per_km", "planned_rate")
    sound = tables["sections"].assign(**dict.fromkeys(rates, 0))
    ends = {"from_node": "behind " + sources["node"], "to_node": sources["node"]}
    sections = sources.drop(columns="node").assign(**ends, length_km=0)
    breakers = sources[["id"]].assign(section=sources["id"], end="to", kind="breaker")
    return tables | {
        "sections": pd.concat([sound, sections]),
        "devices": pd.concat([tables["devices"], breakers]),
        "sources": sources.assign(node=ends["from_node"]),
    }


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
        self.load_rows = {row["id"]: row for row in rows["loads"]}
        self.generators = rows.get("generators", [])
        self.zone = {
            vertex: frozenset(self.reach([vertex], self.devices))
            for vertex in self.around.keys() - self.devices.keys()
        }
        self.read_phases()
        self.patrol_h = {section: self.patrolled_h(section) / 2 for section in self.sections}

    def patrolled_h(self, section):
        """The time to patrol a fault's search area. No indicator may lie in a closed loop."""
        stops = self.ties | self.protective
        for device, row in self.devices.items():
            if row["kind"] == "sectionalizer" or given(row["operate_h"], None) is not None:
                stops.add(device)
        marked = [s for s, row in self.sections.items() if given(row.get("indicator"), False)]
        indicators = [{s, self.supplied.get(s)} for s in marked]
        area = [section]
        for vertex in area:
            beside = (v for v in self.around[vertex] if {vertex, v} not in indicators)
            area += [v for v in beside if v not in stops and v not in area]
        rows = [self.sections[vertex] for vertex in area if vertex in self.sections]
        return sum(row["length_km"] / given(row.get("patrol_km_per_h"), math.inf) for row in rows)

    def found(self, section):
        """A section's row, with the times of a permanent fault that the crew has to look for."""
        row = self.sections[section]
        return row | {t: row[t] + self.patrol_h[section] for t in ("switching_h", "repair_h")}

    def read_phases(self):
        """`width` is how many phases are live at a vertex, and `need` how many its zone takes."""
        stated = {s: given(row.get("phases"), 3) for s, row in self.sections.items()}
        fed = {
            least: self.reach(self.sources, self.ties | {s for s in stated if stated[s] < least})
            for least in (1, 2, 3)
        }
        supply = {v: max((k for k in fed if v in fed[k]), default=3) for v in self.zone}
        ends = {s: (row["from_node"], row["to_node"]) for s, row in self.sections.items()}
        own = {s: min(stated[s], supply[s]) for s in stated}
        for node in self.zone.keys() - stated.keys():
            meeting = [3] * (node in self.sources)
            meeting += [3] * any(generator["node"] == node[1] for generator in self.generators)
            meeting += [own[s] for s in stated if node[1] in ends[s]]
            own[node] = min(sorted([1, *meeting])[-2], supply[node])
        self.need = {v: max(own[member] for member in zone) for v, zone in self.zone.items()}
        for vertex in self.zone.keys() - self.supplied.keys():
            part = self.reach([vertex], self.ties)
            self.need[vertex] = min((own[s] for s in part if s in stated), default=3)
        self.width = {v: min(supply[v], self.need[v]) for v in self.zone}

    def feeds(self, device, vertex):
        """Whether a device has the phases to feed the zone of a vertex beside it."""
        return min(self.width[v] for v in self.around[device]) >= self.need[vertex]

    def block(self, entry, rigid):
        """The zones that `rigid` devices join to a vertex; none if it cannot feed them all."""
        found = self.reach([entry], self.devices.keys() - rigid)
        fed, queue = set(self.zone[entry]), [entry]
        for vertex in queue:
            for device in (d for v in self.zone[vertex] for d in self.around[v] if d in rigid):
                for other in self.around[device]:
                    if other not in fed and self.feeds(device, other):
                        fed |= self.zone[other]
                        queue.append(other)
        return fed if fed == found.keys() - rigid else set()

    def picked_up(self, live, dead, switches, rigid):
        """All that `switches` can feed from what is live, block by block."""
        fed = set(live)
        while True:
            more = [
                self.block(other, rigid)
                for device in switches
                for one, other in (self.around[device], self.around[device][::-1])
                if one in fed and not (other in fed or other in dead) and self.feeds(device, other)
            ]
            if not any(more):
                return fed
            fed = fed.union(*more)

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

    def permanent(self, section, stops, failed):
        """Each interrupted load's state, and the hours of each of its interruptions."""
        faulted, tripped, _ = self.clear(section, stops)
        live = self.reach(self.sources, self.ties | faulted)
        out = (self.zone.keys() & self.supplied.keys()) - live.keys()
        able = [generator for generator in self.generators if generator["id"] not in failed]

        def outcome(failed, withheld=frozenset()):
            switched = self.switched(section, tripped, out, failed, withheld)
            return switched | self.islands(section, tripped, switched, able)

        chosen = outcome(failed)
        if able:
            untied = outcome(failed | self.ties)
            fed = {v for v, (state, _) in untied.items() if state == "G"}
            worse = [
                node
                for node in fed.intersection(self.loads.values())
                if sum(chosen[node][1]) > sum(untied[node][1]) + 1e-9
            ]
            if worse:
                withheld = self.reach(worse, self.ties | (self.zone.keys() - fed)).keys() & fed
                chosen = min(chosen, outcome(failed, withheld), key=self.lost_kwh)
        return {load: chosen[node] for load, node in self.loads.items() if node in chosen}

    def lost_kwh(self, chosen):
        lost = (self.kw_in([vertex]) * sum(hours) for vertex, (_, hours) in chosen.items())
        return round(sum(lost), 6)

    def kw_in(self, vertices):
        return sum(
            self.load_rows[n]["average_kw"] for n, at in self.loads.items() if at in vertices
        )

    def ready_h(self, section):
        switching_h = self.found(section)["switching_h"]
        return {d: given(row["operate_h"], switching_h) for d, row in self.devices.items()}

    def switched(self, section, tripped, out, failed_ties, withheld):
        """The state and hours of each vertex that is out, where no tie feeds those `withheld`."""
        row, ready_h = self.found(section), self.ready_h(section)
        transfer_h, return_h = given(row["transfer_h"], 0), given(row["return_h"], 0)
        options = {vertex: [(row["repair_h"], 1, "I", [row["repair_h"]])] for vertex in out}
        for t in set(ready_h.values()):
            operable = {d for d in self.devices if ready_h[d] <= t}
            dead = set(self.reach([section], self.ties | tripped | operable))
            barred = dead | (tripped - operable)
            direct = self.reach(self.sources, barred | self.ties)
            rigid = self.devices.keys() - operable - self.ties - tripped
            dead |= self.reach(withheld - direct.keys(), self.devices.keys() - rigid).keys()
            by_ties = self.picked_up(direct, dead, operable - failed_ties, rigid)
            for vertex in out:
                if vertex in direct:
                    options[vertex].append((t, 0, "R", [t]))
                elif vertex in by_ties:
                    hours = [t + transfer_h] + [return_h] * (return_h > 0)
                    options[vertex].append((round(sum(hours), 9), 2, "T", hours))
        chosen = {vertex: min(found)[2:] for vertex, found in options.items()}
        if self.waits and any(chosen.get(node, "N")[0] == "T" for node in self.loads.values()):
            waiting = ("W", [row["repair_h"] + transfer_h])
            chosen = {v: waiting if pick[0] == "I" else pick for v, pick in chosen.items()}
        return chosen

    def islands(self, section, tripped, switched, able):
        """The vertices that generators feed, after trying every choice of them at every time."""
        row, ready_h, found = self.found(section), self.ready_h(section), {}
        in_time = {d for d in self.devices if ready_h[d] <= row["repair_h"]}
        cut_off = switched.keys() - self.reach([section], self.ties | tripped | in_time).keys()
        teams = defaultdict(list)  # by the part that gets its supply back at one time
        for generator in able:
            if (home := ("node", generator["node"])) in cut_off:
                others = {v for v in self.zone if v not in cut_off or switched[v] != switched[home]}
                part = frozenset(self.reach([home], self.ties | others))
                teams[part] += [generator] * (self.width[home] >= self.need[home])
        for part, team in teams.items():
            _, (until_h, *return_h) = switched[next(v for v in part if v in switched)]
            choices = [{}]
            for some in (c for n in range(len(team)) for c in combinations(team, len(team) - n)):
                quickest_h = min(generator["start_h"] for generator in some)
                times = {ready_h[d] for d in part if d in ready_h}
                times = sorted(t for t in times if t + quickest_h < until_h - 1e-9)
                tried = [self.fed(some, part, ready_h, t, until_h, return_h) for t in times]
                if row["switching_h"] in times:
                    by_crew_kw = self.kw_in(tried[times.index(row["switching_h"])])
                    tried = [fed for fed in tried if self.kw_in(fed) >= by_crew_kw]
                choices += tried
            before = {v: switched[v] for v in part if v in switched}
            found |= min(choices, key=lambda fed: (self.lost_kwh(before | fed), -self.kw_in(fed)))
        return found

    def fed(self, team, part, ready_h, by_h, until_h, return_h):
        """The state and hours in the largest islands whose bounds can be opened by this time."""
        switches = {d for d in self.devices if ready_h[d] <= by_h} - self.ties
        rigid = self.devices.keys() - switches - self.ties
        homes = [("node", generator["node"]) for generator in team]

        def islands_in(held):
            barred = self.ties | (self.zone.keys() - held)
            for island in {frozenset(self.reach([h], barred)) for h in homes if h in held}:
                yield island & held, [g for g in team if ("node", g["node"]) in island]

        def has_room(held, generators):
            return self.kw_in(held) <= sum(generator["output_kw"] for generator in generators)

        sets = [frozenset()]
        for held in sets:
            entries = homes + [
                other
                for device in switches
                for one, other in (self.around[device], self.around[device][::-1])
                if one in held and self.feeds(device, other)
            ]
            for larger in (held | self.block(v, rigid) for v in entries if v not in held):
                if larger <= part and has_room(larger, team) and larger not in sets:
                    sets.append(larger)
        fitting = [held for held in sets if all(has_room(*each) for each in islands_in(held))]
        found = {}
        for island, inside in islands_in(max(fitting, key=lambda h: (self.kw_in(h), len(h)))):
            bounds = [d for d in switches if len(island.intersection(self.around[d])) == 1]
            start_h = max(ready_h[d] for d in bounds) + max(g["start_h"] for g in inside)
            stored = [given(g["energy_kwh"], None) for g in inside]
            steady_kw = sum(
                g["output_kw"] for g, kwh in zip(inside, stored, strict=True) if not kwh
            )
            drawn_kw = self.kw_in(island) - steady_kw
            lasts_h = sum(filter(None, stored)) / drawn_kw if drawn_kw > 0 else math.inf
            left_h = until_h - start_h - lasts_h
            if start_h < until_h - 1e-9 and self.kw_in(island):
                found |= dict.fromkeys(
                    island, ("G", [start_h] + [left_h, *return_h] * (left_h > 0))
                )
        return found

    def planned(self, section, failed_ties):
        """The loads that stay out while a section's zone is taken out for work."""
        dead = self.zone[section]
        live = self.reach(self.sources, self.ties | dead)
        fed = self.picked_up(live, dead, self.devices.keys() - failed_ties, set())
        return [load for load, n in self.loads.items() if n in self.supplied and n not in fed]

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
        chances |= {generator["id"]: generator["success"] for generator in self.generators}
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
            if rate := given(row.get("planned_rate"), 0):
                for tie_chance, failed in self.tie_outcomes():
                    for load in self.planned(section, failed):
                        count(section, load, rate * tie_chance, row["planned_h"])
            if rate := given(row["temporary_rate_per_km"], 0) * row["length_km"]:
                for load, hours in self.temporary(section).items():
                    count(section, load, rate, hours)
        return yearly, states
