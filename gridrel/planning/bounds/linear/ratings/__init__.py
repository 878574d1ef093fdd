"""What ratings add to the linear model: inequalities that every transfer keeps, in every plan.

The loads below a fault get supply before the repair only through ties, or from islands. Those that
ties have restored by some moment are all fed in one switching state, since a zone that a later
stage drops counts as never transferred. That state is radial, and keeps the DC limits. So their
weight in an index is at most the greatest weight of any such state, found as if every device on
offer were there. This maximises the index's own weight. It thus holds whichever state the operator
prefers, whatever an earlier stage has fixed, and if the search for a transfer is cut short.

load_cases.py has the demand, and headroom.py the kW that each tie can carry then. most_restored.py
turns kW into weight, and terms.py writes that into the relaxation.
"""
