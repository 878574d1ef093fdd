"""The search for paths of uprates."""

import gridrel
from benchmarks.harness import row, span
from benchmarks.investment import timed


def uprating():
    """The cost is assumed. The budget buys about a quarter of the network's lines."""
    import pandapower.networks

    network = gridrel.read(pandapower.networks.mv_oberrhein())
    lines, sections = network.sections["kind"] != "transformer", network.sections.copy()
    sections.loc[lines, "capacity_kw"] = sections["capacity_kw"].clip(lower=22_000)
    today, best = (gridrel.fmea(n).system for n in (network, network.replace(sections=sections)))
    measures = {"larger": {"uprate": {"capacity_kw": 22_000}, "cost_per_km": 100_000}}
    study = {"network": network, "budget": 2_500_000, "frontier": [], "measures": measures}
    found, seconds = timed(study, time_limit_s=10)
    share = (today["ens_kwh"] - found.plan.value) / (today - best)["ens_kwh"]
    km, all_km = found.plan.paths["length_km"], sections["length_km"].sum()
    row(
        "mv_oberrhein: paths of uprates for ENS, with a limit of 10 s",
        f"{span(seconds)}; {km.sum():.0f} km in {len(km)} paths gain {share:.0%} of what all "
        f"{all_km:.0f} km would",
        "",
        "≥ 99%",
        share >= 0.99,
    )


GROUPS = (uprating,)
