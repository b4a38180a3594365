import io
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from support import SEPARATED

import priorzoo as pz
from priorzoo import progress
from priorzoo.inference.registry import METHODS


class Terminal(io.StringIO):
    def __init__(self, wanted=""):
        super().__init__()
        self.wanted, self.seen = wanted, threading.Event()

    def isatty(self):
        return True

    def write(self, text):
        if self.wanted in text:
            self.seen.set()
        return super().write(text)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 0.0)
    monkeypatch.setenv("TERM", "xterm")
    return monkeypatch


@pytest.mark.parametrize("name", METHODS)
def test_a_slow_fit_shows_a_bar_under_every_method(name, impatient):
    terminal = Terminal("Fitting")

    def slow(*_):
        raise TimeoutError(terminal.seen.wait(30))

    impatient.setattr(sys, "stderr", terminal)
    impatient.setattr(METHODS[name], "fit", slow)
    with pytest.raises(TimeoutError, match="True"):
        pz.fit("triplets ~ x", pz.example("triplets"), family="poisson", method=name)


@pytest.mark.parametrize("options", [{}, {"prior": "ridge"}])
def test_a_samplers_share_runs_from_none_to_all(options, monkeypatch):
    shares = {}

    def stage(name, total=None, done=None):
        shares["first"], shares["now"] = done() / total, lambda: done() / total

    for module in ("chains", "gibbs.fitting"):
        monkeypatch.setattr(f"priorzoo.inference.slice.{module}.stage", lambda name, *rest: rest and stage(name, *rest))
    pz.fit("y ~ x", SEPARATED, draws=100, **options)
    assert (shares["first"], shares["now"]()) == (0, 1)


def test_a_notebook_gets_escaped_html_that_is_cleared_at_the_end(impatient):
    shown, seen = [], threading.Event()
    handle = SimpleNamespace(update=lambda text: (shown.append(text), "0.250" in text and seen.set()))
    impatient.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=1)))
    impatient.setitem(sys.modules, "IPython.display", SimpleNamespace(HTML=str, display=lambda *_, **__: handle))
    with progress.tracked("Preparing", "<b>: "):
        progress.stage("Sampling", 8, lambda: 2)
        assert seen.wait(30)
    assert "&lt;b&gt;: Sampling <progress" in shown[-2] and shown[-1] == ""


def test_quick_work_and_a_pipe_get_no_bar(monkeypatch):
    for stream, delay in ((Terminal(), 600.0), (io.StringIO(), 0.0)):
        monkeypatch.setattr(sys, "stderr", stream)
        monkeypatch.setattr(progress, "DELAY", delay)
        pz.fit("y ~ x", SEPARATED, seed=1)
        assert stream.getvalue() == ""


@pytest.mark.parametrize("prior", ["normal", "ridge"])
def test_cancelled_work_stops_in_the_middle_of_its_sampling(prior):
    rng, work = np.random.default_rng(0), progress.Work()
    data = {"x": rng.normal(size=200_000), "y": rng.integers(2, size=200_000)}
    with ThreadPoolExecutor(1) as pool:
        task = pool.submit(work.run, lambda: pz.fit("y ~ x", data, prior=prior, draws=100_000, chains=1))
        while work.status()[0] != "Sampling" and not task.done():
            time.sleep(0.01)
        share_done = work.stage[2]
        work.cancel()
        with pytest.raises(progress.CancelledError):
            task.result()
    assert share_done() < 50_000
