"""The rules by which new protection can be coordinated with the rest (docs/coordination.md).

breaches.py states them, and warns of a plan that breaks one. binding.py holds the search and its
bounds to them, kept_out.py finds what they cost, and doubts.py what they let through.
"""
