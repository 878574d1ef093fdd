"""Makes docs/feeder.png, the picture that the README shows."""

from pathlib import Path

import pandapower.networks as pn
from matplotlib.figure import Figure

import gridrel

PICTURE = Path(__file__).resolve().parent.parent / "docs" / "feeder.png"

placement = gridrel.place(pn.mv_oberrhein(), count=3, objective="saifi")
figure = Figure((11, 6.2), dpi=118, layout="constrained")
axes = figure.subplot_mosaic(
    "mmw;mms", width_ratios=(1, 1, 1.05), gridspec_kw={"wspace": 0.06, "hspace": 0.1}
)
gridrel.plot.feeder(placement.base, proposed=placement.plans[-1].sections, ax=axes["m"])
gridrel.plot.weak_spots(placement.base, count=8, ax=axes["w"])
gridrel.plot.savings(placement, ax=axes["s"])
axes["w"].set_title("Weak spots", loc="left", weight="bold")
axes["s"].set_title("What reclosers would save", loc="left", weight="bold")
note = "pandapower's mv_oberrhein, with assumed failure rates (RBTS)"
figure.supxlabel(note, x=0.01, ha="left", size="small", color="dimgrey")
figure.savefig(PICTURE, pil_kwargs={"optimize": True})
