"""`priorzoo app`."""

import os
import socket
import sys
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
    """Open the web page for fitting a campaign file. It listens on this machine only."""
    if find_spec("streamlit") is None:
        raise InputError("The app needs Streamlit. Run `make app`, or install the 'app' extra: pip install '.[app]'.")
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
    os.execv(sys.executable, [sys.executable, "-m", "streamlit", "run", str(page), *flags])
