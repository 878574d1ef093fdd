"""The best sites for new devices of one kind.

A plan is a set of sites (sites.py), and a full FMEA is its only judge (judge.py). The methods in
exact.py, greedy.py and ants.py decide which plans to judge. `radial/` is their fast path: a model
of radial feeders that finds the best plans, or a lower bound, without one FMEA for each.
"""
