"""Models that propose plans to the search, and bound those that it has not judged.

Each is a plug-in: a `Model` (../search/attempt.py) listed in `MODELS` (../search/stages.py).
`tree` is dynamic programming for one kind of device, and `linear` is a linear program for any mix
of measures. `patrol` has a model for fault indicators, and what the other two need to know of the
search for a fault. coverage.py lists the columns and settings under which their bounds hold.
"""
