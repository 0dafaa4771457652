"""The command that opens the dashboard."""

import os
import re
import socket
import sys
from argparse import Namespace

from sae_core.cli.console import AddCommand, say, warn
from sae_core.errors import SettingsError
from sae_core.resources import ROOT

_FIRST_PORT = 8501


def register(command: AddCommand) -> None:
    app = command("app", "open the dashboard")
    app.add_argument("--port", type=int, metavar="P", help=f"default: the first free one from {_FIRST_PORT}")
    app.add_argument(
        "--host", default="127.0.0.1", help="the address to listen on; see docs/sharing.md before changing it"
    )
    app.add_argument(
        "--shared", action="store_true", help="turn off reading this machine's files, as behind a proxy"
    )
    app.add_argument(
        "--allow-host",
        action="append",
        metavar="NAME",
        help="when shared, answer only to this host name and to loopback; repeat it for more",
    )
    app.add_argument("--no-browser", action="store_true", help="do not open a browser tab")
    app.add_argument(
        "--no-demo", action="store_true", help="do not fill an empty store with the synthetic nation"
    )
    app.set_defaults(handler=_serve)


def _free_port(host: str, wanted: int | None) -> int:
    cause = ""
    for port in range(_FIRST_PORT, _FIRST_PORT + 50) if wanted is None else [wanted]:
        try:
            socket.create_server(
                (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
            ).close()
            return port
        except (OSError, OverflowError) as error:
            cause = str(error).split(" (while")[0]
    raise SettingsError(
        f"The dashboard cannot listen on {host}, port {wanted or _FIRST_PORT}: {cause}. Choose another "
        "with --port."
    )


def _serve(options: Namespace) -> None:
    from streamlit.web import cli

    from sae_core.dashboard.access import is_loopback
    from sae_core.jobs.control import start_demo
    from sae_core.store.database import Database

    for name in options.allow_host or ():
        if not re.fullmatch(r"(\*\.)?[\w.-]+|\[[\da-fA-F:]+\]", name):
            raise SettingsError(f"--allow-host is {name!r}. Give a host name alone, such as sae.example.org.")
        if is_loopback(options.host) and not options.shared:
            raise SettingsError("--allow-host lets others in, so it needs --shared. See docs/sharing.md.")
    database, port = Database(options.store), _free_port(options.host, options.port)
    os.environ["SAE203_STORE"] = str(database.folder)
    if options.shared:
        os.environ["SAE203_SHARED"] = "1"
    if options.allow_host:
        os.environ["SAE203_ALLOWED_HOSTS"] = " ".join(options.allow_host)
    if not is_loopback(options.host):
        warn(
            [
                f"Listening on {options.host}, with no login: whoever reaches it can read and delete the "
                "store. See docs/sharing.md."
            ]
        )
    if not options.no_demo and start_demo(database):
        say(
            "The store is empty, so a synthetic nation is being made and fitted. The pages fill as its "
            "groups finish."
        )
    say(f"Store: {database.folder}")
    settings = {
        "server.address": options.host,
        "server.port": port,
        "server.showEmailPrompt": "false",
        "server.fileWatcherType": "none",
        "runner.magicEnabled": "false",
        "browser.gatherUsageStats": "false",
        "client.toolbarMode": "viewer",
        "client.showErrorLinks": "false",
        "theme.light.primaryColor": "#0072B2",
        "theme.dark.primaryColor": "#2E90CC",
        **({"server.headless": "true"} if options.no_browser else {}),
    }
    sys.argv = [
        "streamlit",
        "run",
        str(ROOT / "app.py"),
        *(f"--{name}={value}" for name, value in settings.items()),
    ]
    cli.main()
