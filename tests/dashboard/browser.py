"""Running the dashboard in a real browser. The benchmarks use this too."""

import os
import shutil
import socket
from contextlib import closing, contextmanager
from http.client import HTTPConnection

from tests.support import spawn, wait_until

CHROMIUM = os.environ.get("SAE203_BROWSER") or next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
IDLE = """() =>
    document.querySelector('[data-testid=stApp]')?.dataset.testScriptState === 'notRunning'
    && document.querySelector('h2')
    && !document.querySelector('[data-testid=stSkeleton], [data-stale=true]')"""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def listening(port):
    """Does it answer? A port also accepts a connection in the instant that a server tries it."""
    try:
        with closing(HTTPConnection("127.0.0.1", port, timeout=120)) as connection:
            connection.request("GET", "/_stcore/health")
            return bool(connection.getresponse().status)
    except ConnectionError:
        return False


@contextmanager
def dashboard(folder, *words):
    """A fresh server on the store in `folder`, started outside the checkout. Yields its address."""
    port = free_port()
    process = spawn(folder, "app", "--port", port, "--no-browser", *words, cwd=folder.parent)
    try:
        wait_until(lambda: listening(port))
        yield f"http://127.0.0.1:{port}"
    finally:
        process.kill()
        process.wait()


def settle(page):
    page.wait_for_function(IDLE)
    page.wait_for_timeout(400)
    page.wait_for_function(IDLE)
    assert not page.get_by_test_id("stException").all_inner_texts()
