"""Downloads, against a server that the test runs on loopback."""

import io
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from sae_core import InputError, SettingsError
from sae_core.inputs.download import address, download_pums
from tests.support import pums_table


def archive(state):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as file:
        file.writestr("psam.csv", pums_table(replicates=0, state=state).to_csv(index=False))
    return content.getvalue()


@pytest.fixture
def site(monkeypatch):
    """Serves two states. `faults` are served first, one a request."""
    files = {
        f"/data/pums/2018/1-Year/csv_p{name}.zip": archive(code) for name, code in (("nm", 35), ("az", 4))
    }

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.requests.append(self.path)
            fault, body = server.faults.pop(0) if server.faults else None, files.get(self.path)
            if body is None or isinstance(fault, int):
                self.send_error(fault or 404)
                return
            body = b"<html>Request rejected</html>" if fault == "page" else body
            self.send_response(200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body[:100] if fault == "cut" else body)

        def log_message(self, *arguments):
            pass

    server = HTTPServer(("127.0.0.1", 0), Handler)
    server.requests, server.faults = [], []
    threading.Thread(target=server.serve_forever, daemon=True).start()
    monkeypatch.setenv("SAE203_PUMS_URL", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield server
    server.shutdown()
    server.server_close()


def test_addresses_follow_the_bureaus_pattern(monkeypatch):
    monkeypatch.delenv("SAE203_PUMS_URL", raising=False)
    root = "https://www2.census.gov/programs-surveys/acs"
    assert address(2019, 5, "NM") == f"{root}/data/pums/2019/5-Year/csv_pnm.zip"
    assert address(2020, 1, "US") == f"{root}/experimental/2020/data/pums/1-Year/csv_pus.zip"


def test_the_command_downloads_loads_and_caches(cli, site):
    for _ in range(2):
        status, out, _ = cli("download", "sw", "--year", 2018, "--states", "NM", "az")
        assert (status, len(site.requests)) == (0, 2)
        assert "Person records read: 800" in out


def test_passing_faults_are_retried(site, tmp_path):
    site.faults += [503, "cut", "page"]
    (path,) = download_pums(2018, 1, ["NM"], tmp_path, pause=0)
    assert (zipfile.ZipFile(path).testzip(), len(site.requests)) == (None, 4)


@pytest.mark.parametrize(
    ("faults", "year", "message", "requests"),
    [
        (["cut"] * 4, 2018, "closed after 100", 4),
        ([], 2031, "may not be released", 1),
        ([403], 2018, "Forbidden", 1),
    ],
)
def test_lasting_faults_leave_no_file(site, tmp_path, faults, year, message, requests):
    site.faults += faults
    with pytest.raises(InputError, match=message):
        download_pums(year, 1, ["NM"], tmp_path, pause=0)
    assert (len(site.requests), [*tmp_path.rglob("*.zip"), *tmp_path.rglob("*.part")]) == (requests, [])


def test_an_unknown_state_asks_for_nothing(site, tmp_path):
    with pytest.raises(SettingsError, match="not one of the 50 states"):
        download_pums(2018, 1, ["NM", "../PR"], tmp_path)
    assert site.requests == []
