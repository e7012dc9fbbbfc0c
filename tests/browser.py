"""Headless Chromium, driven through a pipe, and what a reader would find wrong with a page."""

import json
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

CHROMIUM = shutil.which("chromium")
# In CSS pixels: a laptop, a phone, and A4 inside its margins.
VIEWS = ((1280, "screen"), (390, "screen"), (700, "print"))

_FLAGS = (
    "--headless --no-sandbox --disable-gpu --disable-dev-shm-usage --remote-debugging-pipe "
    "--disable-background-networking --disable-component-update --no-first-run"
)
_DRAWN = "new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"
_FAULTS = """(() => {
  const found = [], root = document.documentElement;
  const note = (fault, of) => found.push(`${fault}: ${of.outerHTML.slice(0, 80)}`);
  if (root.scrollWidth > root.clientWidth) found.push("wider than the window");
  for (const box of document.body.querySelectorAll(":not(svg, svg *, input)")) {
    if (!box.checkVisibility()) continue;
    const beyond = box.scrollWidth - box.clientWidth;
    const cut = getComputedStyle(box).overflowX != "visible" && beyond > 1;
    const signed = getComputedStyle(box, "::before").content.includes("Scroll");
    if (cut && (!signed || matchMedia("print").matches)) note("cut without a sign", box);
    if (signed && !beyond) note("false sign", box);
  }
  for (const image of document.images) if (!image.naturalWidth) note("no picture", image);
  for (const warning of document.querySelectorAll(".warning"))
    if (!warning.checkVisibility()) note("hidden warning", warning);
  return found;
})()"""


class Tab:
    def __init__(self, process):
        self._process, self._unread, self._session, self.events = process, b"", {}, []
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Page", "Runtime", "Log"):
            self.call(f"{domain}.enable")

    def call(self, method, **params):
        request = {"id": 1, "method": method, "params": params} | self._session
        self._process.stdin.write(json.dumps(request).encode() + b"\0")
        self._process.stdin.flush()
        while "id" not in (message := self._receive()):
            self.events.append(message)
        assert "error" not in message, message
        return message["result"]

    def _receive(self):
        while b"\0" not in self._unread:
            more = self._process.stdout.read1()
            assert more, "Chromium has ended"
            self._unread += more
        message, _, self._unread = self._unread.partition(b"\0")
        return json.loads(message)

    def value(self, code):
        found = self.call(
            "Runtime.evaluate", expression=code, returnByValue=True, awaitPromise=True
        )
        assert "exceptionDetails" not in found, found
        return found["result"].get("value")

    def open(self, page, width, media="screen"):
        size = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)
        self.call("Emulation.setEmulatedMedia", media=media)
        self.events.clear()
        self.call("Page.navigate", url=page.as_uri())
        while not any(event["method"] == "Page.loadEventFired" for event in self.events):
            self.events.append(self._receive())
        self.value(_DRAWN)

    def faults(self, page):
        """In every view, with the folded code closed and then open, and pictures at full size."""
        found = []
        for width, media in VIEWS:
            self.open(page, width, media)
            seen = self.value(_FAULTS)
            self.value("document.querySelectorAll('summary, img').forEach(each => each.click())")
            self.value(_DRAWN)
            seen += self.value(_FAULTS)
            seen += [f"failed: {event['params']}" for event in self.events if _is_failure(event)]
            found += [f"{page.name}, {media} {width}: {fault}" for fault in dict.fromkeys(seen)]
        links = self.value("[...document.links].map(link => link.href)")
        return found + [f"{page.name}: dead link: {link}" for link in links if _is_dead(link)]


def _is_failure(event):
    return (
        event["method"] == "Runtime.exceptionThrown"
        or event["params"].get("entry", {}).get("level") == "error"
    )


def _is_dead(link):
    """An address on the web is taken on trust, as the tests use no network."""
    address = urlsplit(link)
    if address.scheme == "https":
        return False
    file = Path(url2pathname(address.path))
    if address.scheme != "file" or not file.is_file():
        return True
    place = unquote(address.fragment)
    return bool(place) and f'id="{place}"' not in file.read_text(encoding="utf-8")


@contextmanager
def browser():
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        # Chromium reads on descriptor 3 and answers on 4. The limit ends a wait that would hang.
        command = ["sh", "-c", 'exec timeout 600 "$@" 3<&0 4>&1 </dev/null >&2', "sh", CHROMIUM]
        command += [*_FLAGS.split(), "--host-resolver-rules=MAP * ~NOTFOUND"]
        command.append(f"--user-data-dir={profile}")
        # It ends when its pipe is closed.
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
            yield Tab(process)
