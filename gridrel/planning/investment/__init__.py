"""Finds the best mix of measures for a budget.

A *measure* is a kind of work, an *action* is one use of it, and a *plan* is a set of actions.
study.py reads the question, answers.py shares the time among its goals, and search.py takes each
goal through the variants of the network. There variant_search.py lets the model of `linear/` choose
the plans that FMEA judges. reporting.py builds the result.
"""
