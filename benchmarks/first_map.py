"""From `sae203 app`, with an empty store and nothing compiled, to the first map in Chromium."""

import os
import time

from playwright.sync_api import sync_playwright

from benchmarks.timing import BASELINE, command, release
from tests.dashboard.browser import CHROMIUM, QUIET, free_port, listening
from tests.support import spawn, wait_until

MAP = ".shapelayer path, .imagelayer image"  # in the release, and now


def seconds_to_map(browser, folder, environment):
    folder.mkdir()
    environment, port, store = (
        environment | {"NUMBA_CACHE_DIR": str(folder / "kernels")},
        free_port(),
        folder / "store",
    )
    page, start = browser.new_page(), time.perf_counter()
    with spawn(store, "app", "--port", port, "--no-browser", cwd=folder, env=environment) as server:
        try:
            wait_until(lambda: listening(port))
            page.goto(f"http://127.0.0.1:{port}")
            page.wait_for_selector(MAP, state="attached", timeout=300_000)
            return time.perf_counter() - start
        finally:
            page.close()
            server.kill()
            command("jobs", "cancel", 1, "--store", store, environment=environment)
            time.sleep(3)


def measure(scratch):
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=CHROMIUM, args=QUIET)
        before = seconds_to_map(browser, scratch / "old", release())
        now = seconds_to_map(browser, scratch / "new", dict(os.environ))
    yield f"Release {BASELINE}", f"{before:.0f} s"
    yield "Now", f"{now:.0f} s, {now / before:.2f} of that"
