"""What ratings add to the linear model: inequalities that every transfer keeps, in every plan.

The loads below a fault get supply before the repair only through ties, or from islands. Those that
ties have restored by some moment are all fed in one switching state, since a zone that a later
stage drops counts as never transferred. That state is radial, and keeps the DC limits. So their
weight in an index is at most the greatest weight of any such state, found as if every device on
offer were there. This maximises the index's own weight. It thus holds whichever state the operator
prefers, whatever an earlier stage has fixed, and if the search for a transfer is cut short.

load_cases.py has the demand, and headroom.py the kW that each tie can carry then. most_restored.py
turns kW into weight, and terms.py writes that into the relaxation.

An FMEA with every action built would be no bound, since more switches can restore more kW and fewer
customers.

One tie's ceiling is a tree knapsack within the headroom on its way. That of ties which share a
section or source, or of an island, is a fractional knapsack, and that of all a fault's ties is
HiGHS's bound on an integer program. The faults with most at stake get theirs first, and any that
time does not reach keep the bound of ideal transfer.

The ceilings take each load level with its chance, a profile at its least of the year, and growth in
up to four spans of years, each at its least demand. A rating that is broken already counts as the
normal flow, and counted generation eases every limit.
"""
