"""FMEA with every transfer held to an AC power flow."""

import gridrel
from benchmarks.harness import SHARED, median_s, ratio_row, row, span

IEEE_9500 = SHARED / "feeders" / "ieee9500" / "Master-bal-initial-config.dss"


def ac():
    import pandapower as pp
    import pandapower.networks as pn

    net = pn.mv_oberrhein()
    ours_s, flow_s = median_s(lambda: gridrel.fmea(net, transfer="ac"), lambda: pp.runpp(net))
    ratio_row("FMEA with AC limits, mv_oberrhein", ours_s, "one `runpp`", flow_s, 100)
    if IEEE_9500.exists():
        (ours_s,) = median_s(lambda: gridrel.fmea(IEEE_9500, transfer="ac"), runs=1)
        row("FMEA with AC limits, IEEE 9500", span(ours_s), "", "< 60 s", ours_s < 60)


GROUPS = (ac,)
