"""Finds the best sites for new devices of one kind.

A plan is a set of sites (sites.py), and a full FMEA is its only judge (judge.py). The methods in
exact.py, greedy.py and ants.py decide which plans to judge. They are led by `radial/`, a fast path
that finds the best plans on radial feeders, or a lower bound, without an FMEA for each.
"""
