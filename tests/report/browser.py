"""Opens a report in headless Chromium, and runs a few lines of script on it as a user would act."""

import hashlib
import html
import json
import os
import re
import shutil
import subprocess
from base64 import b64encode

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
_OFFLINE = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--window-size=1100,900"),
]
# Chromium's sandbox does not start for root.
_AS_ROOT = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
_HANDS = """
const $ = (selector) => document.querySelector(selector), canvas = $("canvas"), seen = {};
const isShown = (selector) => $(selector).offsetHeight > 0;
const find = (id) => { $("input").value = id; $("input").dispatchEvent(new Event("input")); };
// `dx` and `dy` count from the middle of the map, where a search puts what it finds.
function send(Kind, name, dx = 0, dy = 0, more = {}) {
  const box = canvas.getBoundingClientRect();
  const at = { clientX: box.left + box.width / 2 + dx, clientY: box.top + box.height / 2 + dy };
  canvas.dispatchEvent(new Kind(name, { ...at, ...more }));
}
const lines = () => [...document.querySelectorAll(".panel li")].map((item) => item.textContent);
"""


def browse(report, steps):
    """What `steps` put in the object `seen`. The page's own policy on scripts stays in force."""
    script = f"""{_HANDS}
    try {{ {steps} }} catch (error) {{ seen.error = String(error); }}
    document.body.dataset.seen = JSON.stringify(seen);"""
    allowed = f"script-src 'sha256-{b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
    page = report.read_text(encoding="utf-8").replace("script-src", allowed, 1)
    driven = report.with_name("driven.html")
    driven.write_text(page.replace("</body>", f"<script>{script}</script></body>"), "utf-8")
    profile = f"--user-data-dir={report.with_name('profile')}"
    line = [CHROMIUM, *_OFFLINE, *_AS_ROOT, profile, "--dump-dom", driven.as_uri()]
    dom = subprocess.run(line, capture_output=True, encoding="utf-8", timeout=120).stdout
    seen = json.loads(html.unescape(re.search(r'<body data-seen="(.*?)"', dom)[1]))
    assert "error" not in seen, seen
    return seen
