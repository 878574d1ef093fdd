"""The rules of coordination, by walking from each device to its source. It shares no code with
gridrel, and reads only a network's tables. In a closed loop, the nearer way feeds a node."""

import math
from collections import defaultdict, deque
from itertools import pairwise
from typing import NamedTuple

LINES = ("line", "overhead", "cable")


class Device(NamedTuple):
    id: str
    kind: str  # "tie" if it is open
    section: str
    end: str


def devices_of(network):
    rows = network.devices[["kind", "section", "end", "normally_open"]].itertuples()
    return [Device(id_, "tie" if is_open else kind, *site) for id_, kind, *site, is_open in rows]


class Feeders:
    def __init__(self, network):
        self.network, self.sections = network, network.sections.to_dict("index")
        self.devices, self.at, touching = devices_of(network), defaultdict(list), defaultdict(list)
        for device in self.devices:
            self.at[device.section, device.end].append(device)
        for id_, row in self.sections.items():
            for end, other in (("from", "to"), ("to", "from")):
                touching[row[f"{end}_node"]].append((id_, end, other))
        stated = network.nodes["kv"].dropna().to_dict()
        sources = dict(zip(network.sources["node"], network.sources["kv"], strict=True))
        self.kv = {node: stated.get(node, kv) for node, kv in sources.items()}
        # By node and by end of a section: the ends of sections on its way from the source.
        self.way, self.is_in_substation = dict.fromkeys(sources, ()), dict.fromkeys(sources, True)
        waiting = deque(sources)
        while waiting:
            node = waiting.popleft()
            for id_, near, far in touching[node]:
                if (id_, near) in self.way or self.is_open(id_, near):
                    continue
                self.way[id_, near] = (*self.way[node], (id_, near))
                self.way[id_, far] = (*self.way[id_, near], (id_, far))
                kind, beyond = self.sections[id_]["kind"], self.node(id_, far)
                if beyond in self.way or self.is_open(id_, far):
                    continue
                self.way[beyond] = self.way[id_, far]
                self.kv[beyond] = stated.get(
                    beyond, math.nan if kind == "transformer" else self.kv[node]
                )
                steps_down = kind == "transformer" and self.kv[node] >= 30 > self.kv[beyond] > 1
                is_inside = self.is_in_substation[node] and kind not in LINES
                self.is_in_substation[beyond] = steps_down or is_inside
                waiting.append(beyond)

    def node(self, section, end):
        return self.sections[section][f"{end}_node"]

    def is_open(self, section, end):
        return any(device.kind == "tie" for device in self.at[section, end])

    def above(self, device):
        """The devices between it and the source; for a tie, on both of its sides."""
        site = device.section, device.end
        sites = self.way.get(site, ())[:-1]
        if device.kind == "tie":
            sites += self.way.get(self.node(*site), ())
        return [other for each in sites for other in self.at[each] if other.kind != "tie"]

    def is_in_series(self, device, kinds):
        if device.kind not in kinds:
            return False
        if device.kind == "fuse":
            return self.sections[device.section]["kind"] != "transformer"
        return not self.is_in_substation.get(self.node(device.section, device.end))

    def amps(self, device):
        """Its own, or those of a lateral below it, which may all be on one of its phases."""
        own = device.section, device.end
        depth, sites = len(self.way[own]), [own]
        for site, way in self.way.items():
            if way[-1:] == (site,) and way[depth - 1 : depth] == (own,):
                crossed = (
                    one for (one, _), (next_, _) in pairwise(way[depth - 1 :]) if one == next_
                )
                is_level = all(self.sections[id_]["kind"] != "transformer" for id_ in crossed)
                sites += [site] * (is_level and self.phases(site) < self.phases(own))
        return max(map(self.even_amps, sites))

    def phases(self, site):
        section = self.sections[site[0]]
        phases = 3 if math.isnan(section["phases"]) else section["phases"]
        return max(phases, 2) if section["kind"] == "transformer" else phases

    def even_amps(self, site):
        """With every load at its own peak, which is never less than at the peak of their sum."""
        depth, kva = len(self.way[site]), 0j
        for load in self.network.loads.itertuples():
            if self.way.get(load.node, ())[depth - 1 : depth] == (site,):
                kw = load.average_kw if math.isnan(load.peak_kw) else load.peak_kw
                factor = 1 if math.isnan(load.power_factor) else abs(load.power_factor)
                kva += kw * complex(1, math.tan(math.acos(factor)))
        return abs(kva) / (self.phases(site) * self.kv[self.node(*site)] / math.sqrt(3))


def breaches(base, planned, reclosers_in_series=3, fuses_in_series=2, fuse_max_amps=100):
    """The pairs of a new device of `planned` and a rule that it breaks."""
    old, feeders, found = {device[1:] for device in devices_of(base)}, Feeders(planned), set()
    above = {device: feeders.above(device) for device in feeders.devices}
    for new in (device for device in feeders.devices if device[1:] not in old):
        below = [device for device in feeders.devices if new in above[device]]
        kinds_above, kinds_below = ({each.kind for each in some} for some in (above[new], below))
        is_broken = {}
        if new.kind == "fuse":
            is_broken = {
                "fuse_max_amps": feeders.amps(new) > fuse_max_amps,
                "fuse_max_kv": feeders.kv[feeders.node(*new[2:])] > 36,
                "device_below_fuse": kinds_below & {"recloser", "breaker", "sectionalizer"},
                "tie_below_fuse": "tie" in kinds_below,
            }
        elif new.kind == "sectionalizer":
            is_broken["sectionalizer_alone"] = "recloser" not in kinds_above
        elif new.kind != "disconnector":
            rule = "tie_below_fuse" if new.kind == "tie" else "device_below_fuse"
            is_broken[rule] = "fuse" in kinds_above
        for rule, kinds, most in (
            ("fuses_in_series", ["fuse"], fuses_in_series),
            ("reclosers_in_series", ["recloser", "breaker"], reclosers_in_series),
        ):
            replaces_its_like = any((kind, *new[2:]) in old for kind in kinds)
            if feeders.is_in_series(new, kinds) and not replaces_its_like:
                paths = ([*above[end], end] for end in (new, *below) if end.kind != "tie")
                counts = (sum(feeders.is_in_series(each, kinds) for each in p) for p in paths)
                is_broken[rule] = max(counts) > most
        found |= {(new, rule) for rule, broken in is_broken.items() if broken}
    return found
