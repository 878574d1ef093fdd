"""Opens a report in headless Chromium, and acts on it with a mouse, fingers and a printer.

It speaks Chromium's DevTools protocol through a pair of pipes, so nothing listens on a port.
"""

import json
import os
import select
import shutil
import subprocess
from base64 import b64decode

CHROMIUM = os.name == "posix" and (shutil.which("chromium") or shutil.which("chromium-browser"))
_OFFLINE = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--remote-debugging-pipe"),
]
# Chromium's sandbox does not start for root.
_AS_ROOT = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
_ON_FILES_3_AND_4 = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh"]
_PATIENCE_S = 120
_HANDS = """
window.$ = (selector) => document.querySelector(selector);
window.$$ = (selector) => [...document.querySelectorAll(selector)];
window.settled = () => new Promise((go) => requestAnimationFrame(() => requestAnimationFrame(go)));
"""


class Browser:
    """One tab. The page's own policy on scripts stays in force, and an error in it is raised."""

    def __init__(self, folder):
        line = [*_ON_FILES_3_AND_4, CHROMIUM, *_OFFLINE, *_AS_ROOT, f"--user-data-dir={folder}"]
        self._process = subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._unread, self._count, self._session, self._events = b"", 0, {}, []
        target = self.send("Target.createTarget", url="about:blank")
        self._session = self.send("Target.attachToTarget", flatten=True, **target)
        self.send("Page.enable")
        self.send("Runtime.enable")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.stdin.close()  # Chromium ends when its pipe does
        try:
            self._process.wait(_PATIENCE_S)
        finally:
            self._process.kill()
            self._process.stdout.close()

    def send(self, method, **params):
        self._count += 1
        message = {"id": self._count, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        self._process.stdin.flush()
        while (answer := self._read()).get("id") != self._count:
            pass
        assert "error" not in answer, answer
        return answer["result"]

    def _read(self):
        while b"\0" not in self._unread:
            assert select.select([self._process.stdout], [], [], _PATIENCE_S)[0], "no answer"
            more = os.read(self._process.stdout.fileno(), 1 << 20)
            assert more, "Chromium has ended"
            self._unread += more
        text, _, self._unread = self._unread.partition(b"\0")
        message = json.loads(text)
        self._events.append(message.get("method"))
        assert message.get("method") != "Runtime.exceptionThrown", message
        return message

    def open(self, path, width=1100, height=900, *, phone=False, media="screen"):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": phone}
        self.send("Emulation.setDeviceMetricsOverride", **size)
        self.send("Emulation.setTouchEmulationEnabled", enabled=phone, maxTouchPoints=2)
        self.send("Emulation.setEmulatedMedia", media=media)
        self._events.clear()
        self.send("Page.navigate", url=path.as_uri())
        while "Page.loadEventFired" not in self._events:
            self._read()
        self.value(_HANDS + "scrollTo(0, 0); settled()")
        return self

    def value(self, script):
        """That of the script's last expression. `$` and `$$` find elements."""
        answer = self.send(
            "Runtime.evaluate", expression=script, returnByValue=True, awaitPromise=True
        )
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def texts(self, selector):
        return self.value(f"$$({json.dumps(selector)}).map((element) => element.textContent)")

    def find(self, text):
        self.value('$("input").focus(); $("input").select()')
        self.send("Input.insertText", text=text)

    def middle(self, selector, text=None):
        """The middle of the first such element, once it is scrolled into the window."""
        return self.value(f"""{{
            const text = {json.dumps(text)}, all = $$({json.dumps(selector)});
            const element = all.find((one) => text === null || one.textContent === text);
            element.scrollIntoView({{ block: "nearest", inline: "nearest" }});
            const box = element.getClientRects()[0];
            settled().then(() => [box.left + box.width / 2, box.top + box.height / 2]);
        }}""")

    def mouse(self, kind, x, y, **more):
        self.send("Input.dispatchMouseEvent", type=f"mouse{kind}", x=x, y=y, **more)

    def click(self, selector, text=None, dx=0, dy=0, drag=0):
        x, y = self.middle(selector, text)
        held = {"button": "left", "clickCount": 1}
        self.mouse("Pressed", x + dx, y + dy, **held)
        if drag:
            self.mouse("Moved", x + dx + drag, y + dy, button="left", buttons=1)
        self.mouse("Released", x + dx + drag, y + dy, **held)

    def touch(self, starts, ends):
        """Fingers that come down at some points, and slide to others."""
        for step in range(7):
            points = [
                {"id": finger, "x": x0 + (x1 - x0) * step / 6, "y": y0 + (y1 - y0) * step / 6}
                for finger, ((x0, y0), (x1, y1)) in enumerate(zip(starts, ends, strict=True))
            ]
            kind = "touchMove" if step else "touchStart"
            self.send("Input.dispatchTouchEvent", type=kind, touchPoints=points)
        self.send("Input.dispatchTouchEvent", type="touchEnd", touchPoints=[])
        self.value("settled()")

    def screenshot(self, **options):
        return b64decode(self.send("Page.captureScreenshot", **options)["data"])

    def pdf(self, **options):
        return b64decode(self.send("Page.printToPDF", **options)["data"])
