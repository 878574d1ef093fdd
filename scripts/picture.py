"""Makes docs/report.png, the top of a report that the README shows. It needs Chromium on PATH."""

import os
import subprocess
import tempfile
from pathlib import Path

import pandapower.networks as pn

import gridrel

PICTURE = Path(__file__).resolve().parent.parent / "docs" / "report.png"
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
AS_ROOT = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)

network = gridrel.read(pn.mv_oberrhein(), settings={"limits": {"saifi": 0.9}})
prices = gridrel.Economics(energy_cost=6, device_cost=15_000, currency="EUR")
placement = gridrel.place(network, count=4, objective="saifi", economics=prices)
with tempfile.TemporaryDirectory() as folder:
    title = "mv_oberrhein, with assumed rates and prices"
    page = gridrel.write_report(
        placement.base, Path(folder, "page.html"), placement=placement, title=title
    )
    window = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--hide-scrollbars",
        "--window-size=960,1100",
    ]
    output = [f"--user-data-dir={folder}", f"--screenshot={PICTURE}", page.as_uri()]
    subprocess.run(
        ["chromium", *window, *OFFLINE, *AS_ROOT, *output], check=True, capture_output=True
    )
