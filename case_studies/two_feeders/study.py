"""Two tied feeders, from a pandapower net to a decision. The net and every price are assumed."""

import pandapower as pp

import gridrel

# Each feeder is five spans of 20 kV overhead line, with a conductor and a peak in MW for each.
LARGE, SMALL = "94-AL1/15-ST1A 20.0", "48-AL1/8-ST1A 20.0"
FEEDERS = {
    "north": [(LARGE, 1.2), (LARGE, 2.2), (SMALL, 2.2), (SMALL, 2.0), (SMALL, 1.6)],
    "south": [(LARGE, 1.0), (LARGE, 0.8), (SMALL, 0.6), (SMALL, 0.5), (SMALL, 0.5)],
}
net, ends = pp.create_empty_network(), []
pp.create_ext_grid(net, busbar := pp.create_bus(net, 20), vm_pu=1.03)
for spans in FEEDERS.values():
    above = busbar
    for conductor, peak_mw in spans:
        line = pp.create_line(net, above, bus := pp.create_bus(net, 20), 1.2, conductor)
        pp.create_switch(net, above, line, "l", type="CB" if above == busbar else "LBS")
        pp.create_load(net, above := bus, peak_mw, customers=round(500 * peak_mw))
    ends.append(above)
pp.create_switch(net, ends[0], pp.create_line(net, *ends, 0.5, SMALL), "l", closed=False)

# Assumed: the year's load, its growth, and the prices.
LEVELS = [(1.0, 1000), (0.8, 4760), (0.55, 3000)]
SETTINGS = {"load_levels": [{"share": s, "hours": h} for s, h in LEVELS], "load_growth": 0.03}
PRICES = gridrel.Economics(energy_cost=10, loss_cost=0.1, discount_rate=0.08, life_years=10)
LARGER = {"uprate": {"capacity_kw": 16_300}, "cost_per_km": 15_000}

tie = gridrel.ties(net, settings=SETTINGS, economics=PRICES).ties.iloc[0]
print(f"1. The tie saves {tie.yearly_saving:,.0f} USD a year, {tie.present_saving:,.0f} in all.")
print(f"2. Load waits in {tie.hours_at_risk:,.0f} hours of the year. These lines are too small:")
print(gridrel.fmea(net, settings=SETTINGS).bottlenecks.filter(regex="_a$|hours|faults").round())

opening = gridrel.reconfigure(net, objective="total_cost", economics=PRICES, settings=SETTINGS)
print(f"\n3. Close {opening.plan.closed[0]}, and open {opening.plan.opened[0]}.")
print(opening.summary.filter(["total_cost", "saidi", "losses_kw", "lowest_voltage_pu"]).round(3))

study = {"network": opening.plan.apply(), "settings": SETTINGS, "economics": PRICES}
measures = {"larger": LARGER | {"sections": list(tie.bottlenecks)}}
plan = gridrel.invest(study | {"objective": "npv", "measures": measures}).plan
print(f"\n4. Uprating has an NPV of {plan.economics['npv']:,.0f} USD, if it is built today:")
print(plan.paths.round({"worth": 0}).to_string(), "", *opening.assumptions, sep="\n")
