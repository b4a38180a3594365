"""`priorzoo app`."""

import gc
import socket
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

from priorzoo.cli.options import option
from priorzoo.errors import InputError

LOOPBACK = "127.0.0.1"


def app(
    port: Annotated[int, option("The port on this machine.")] = 8501,
    browser: Annotated[bool, option("Open the page in your browser.")] = True,
) -> None:
    """Open the web page: analyse a test, target, plan, compare priors, simulate. It listens on this machine only."""
    remedy = 'In the folder of the source, install the app extra: python -m pip install ".[app]"'
    if find_spec("streamlit") is None:
        raise InputError(f"The app needs Streamlit. {remedy}")
    from streamlit import config
    from streamlit.web.cli import main as streamlit

    from priorzoo.app import job_registry

    if "server.allowedHosts" not in config.get_config_options():
        raise InputError(f"The app needs Streamlit 1.61 or later, which can keep other sites out of it. {remedy}")
    try:
        socket.create_server((LOOPBACK, port)).close()
    except (OSError, OverflowError) as error:
        raise InputError(f"Port {port} cannot be used ({error}). Choose another with --port.") from None
    settings = {
        "server.address": LOOPBACK,
        "server.port": port,
        "server.headless": not browser,
        "server.showEmailPrompt": False,
        "server.fileWatcherType": "none",
        "server.maxUploadSize": 2_000,
        "browser.serverAddress": LOOPBACK,
        "browser.gatherUsageStats": False,
        "client.toolbarMode": "minimal",
        "theme.primaryColor": "#0072B2",
    }
    page = Path(__file__).parent.parent / "app" / "script" / "page.py"
    flags = [f"--{name}={str(value).lower() if isinstance(value, bool) else value}" for name, value in settings.items()]
    # Without this, a site that points its own name at this machine could drive the page from the user's browser.
    flags += [f"--server.allowedHosts={host}" for host in (LOOPBACK, "localhost")]
    gc.set_threshold(2_000)  # The command line tunes the collector for a short run, and a server's is long.
    # In this process, so that whatever stops it stops the server, and no command line has to be quoted.
    try:
        streamlit.main(["run", str(page), *flags], prog_name="streamlit")
    finally:
        job_registry.cancel_all()
