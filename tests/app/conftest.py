"""The page's server, and Chromium at 1,280 pixels."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from urllib.request import urlopen

import psutil
import pytest

from benchmarks.local_dask import free_port

# Streamlit's spinners and fades ignore the wish for reduced motion, and each of their frames is drawn by the processor.
_NO_ANIMATION = """{
    const sheet = new CSSStyleSheet();
    sheet.replaceSync("*, ::before, ::after { animation-duration: 0s !important; transition: none !important; }");
    document.adoptedStyleSheets.push(sheet);
}"""


@pytest.fixture(scope="session")
def working_directory(tmp_path_factory):
    """The server's, where the page keeps its simulations."""
    return tmp_path_factory.mktemp("server")


@pytest.fixture(scope="session")
def address(working_directory):
    pytest.importorskip("streamlit")
    port = free_port()
    command = [sys.executable, "-m", "priorzoo", "app", "--port", str(port), "--no-browser"]
    one_core = os.environ | {"SLURM_CPUS_PER_TASK": "1"}  # Or a job that waits to be cancelled would take them all.
    server = subprocess.Popen(command, stdout=subprocess.DEVNULL, cwd=working_directory, env=one_core)
    try:
        for _ in range(1200):
            listening = [
                link.laddr.ip for link in psutil.Process(server.pid).net_connections() if link.status == "LISTEN"
            ]
            with suppress(OSError), urlopen(f"http://127.0.0.1:{port}/_stcore/health", timeout=5):
                if listening:
                    break
            time.sleep(0.1)
        assert listening == ["127.0.0.1"]
        yield f"http://127.0.0.1:{port}"
    finally:
        server.kill()
        server.wait()


@pytest.fixture(scope="module")
def browser():
    """One for a file and no longer, since Playwright's event loop would be in the way of other tests."""
    playwright = pytest.importorskip("playwright.sync_api")
    if (chromium := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        pytest.skip("Chromium is not on PATH")
    flags = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    flags += ["--disable-gpu", "--disable-software-rasterizer"]  # Imitating a graphics card takes a core.
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=flags)


@pytest.fixture(scope="module")
def tab(browser):
    """A file's tests share it, since a new one takes seconds to compile Streamlit's scripts."""
    from browsing import PATIENCE_SECONDS, ScriptRuns

    with browser.new_context(viewport={"width": 1280, "height": 800}, reduced_motion="reduce") as context:
        context.add_init_script(_NO_ANIMATION)
        tab = context.new_page()
        tab.set_default_timeout(1_000 * PATIENCE_SECONDS)
        tab.runs = ScriptRuns(tab)
        yield tab


@pytest.fixture
def page(address, tab):
    """A new visit, which Streamlit gives a new session."""
    requests = []

    def record(request):
        requests.append(request.url)

    tab.on("request", record)
    tab.goto(address)
    yield tab
    tab.remove_listener("request", record)
    assert not tab.get_by_test_id("stException").count()
    assert requests and all(url.startswith((address, "blob:", "data:")) for url in requests)
