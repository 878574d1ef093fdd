"""The fast path of placement: radial feeders as a tree, solved by dynamic programming.

Read tree.py for the model and what it handles, and recurrence.py for the algorithm.
"""
