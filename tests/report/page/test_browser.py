"""The page in a real browser, served on loopback so that a request of its own would be seen."""

import html
import json
import os
import re
import shutil
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
    *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
]

# A report may run no script, so another page looks into it, at the width of a phone.
OBSERVER = """<!DOCTYPE html><link rel="icon" href="data:,"><pre></pre>
<iframe src="/report" width="380"></iframe><iframe src="/unguarded" width="380"></iframe>
<script>
onload = () => document.querySelector("pre").textContent = JSON.stringify(
  Array.from(frames, ({document: page, performance}) => ({
    title: page.title,
    drawn: Array.from(page.images).filter(image => image.naturalWidth > 0).length,
    scripts: page.scripts.length,
    requests: performance.getEntriesByType("resource").length,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    styled: getComputedStyle(page.querySelector("nav")).display == "flex",
    text: page.body.innerText,
  })));
</script>"""


@pytest.fixture
def chromium():
    for name in ("chromium", "chromium-browser", "google-chrome"):
        if path := shutil.which(name):
            return path
    reason = "Chromium is not on PATH"
    return pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)


def test_the_page_renders_alone_and_runs_nothing(chromium, awkward, names, page, tmp_path):
    report = page(awkward)
    # Escaping must be enough by itself, without the policy behind it.
    unguarded, n_policies = re.subn('<meta http-equiv="Content-Security[^>]*>', "", report.html)
    assert n_policies == 1
    pages, asked = {"/": OBSERVER, "/report": report.html, "/unguarded": unguarded}, []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()
            self.wfile.write(pages.get(self.path, "").encode())

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}/"
        command = [chromium, *FLAGS, f"--user-data-dir={tmp_path}", "--dump-dom", address]
        try:
            done = subprocess.run(command, capture_output=True, timeout=120, check=True)
        finally:
            server.shutdown()

    assert sorted(asked) == sorted(pages)
    observed = re.search("<pre>(.+?)</pre>", done.stdout.decode(), re.DOTALL)[1]
    guarded, bare = json.loads(html.unescape(observed))
    assert guarded == bare
    text = guarded.pop("text")
    assert all(name in text for name in names["awkward"][:3])
    assert guarded == {
        "title": "result.zarr: cocadask report",
        "drawn": len(report.images),
        "scripts": 0,
        "requests": 0,
        "overflow": 0,
        "styled": True,
    }
