"""Sequential Monte Carlo simulation, from event to event. `simulator.py` runs its three stages.

1. Sample events: `spells` and `sampling`.
2. Dispatch crews: `dispatch`, and `planned_work` for the jobs that must wait their turn.
3. Accumulate. `contingencies` asks the definition of an outage what each event does, at its
   `load_levels`. `clusters`, `restoration_stages` and `overlaps` add what several open events do
   together, and `islands` runs generators hour by hour. `interruptions` merges all that, and
   `accumulator` adds it up, through `tallies` and `customer_years`.

`blocks` keeps what the result needs of each block of years, and `running` gathers the blocks.
"""
