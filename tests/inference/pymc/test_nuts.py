"""The PyMC methods with and without nutpie, and how they stop."""

import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import assert_within_mcse, small_spec, synthetic

import priorzoo as pz
from priorzoo import progress
from priorzoo.files import library_versions
from priorzoo.inference.pymc import reusable
from priorzoo.inference.pymc.interruption import interruptible

DATA = synthetic("poisson")[0]
POISSON = {"formula": "y ~ a", "data": DATA, "family": "poisson", "prior": "normal"}


@pytest.fixture
def without_nutpie(monkeypatch):
    monkeypatch.setitem(sys.modules, "nutpie", None)


@pytest.fixture(params=["nutpie", "PyMC's NUTS", "PyMC's slice"])
def method(request):
    if request.param == "nutpie":
        pytest.importorskip("nutpie")
    else:
        request.getfixturevalue("without_nutpie")
    return "pymc" if request.param == "PyMC's slice" else "nuts"


def test_a_fit_without_nutpie_matches_quadrature_and_can_be_saved(without_nutpie, tmp_path):
    fit = pz.fit(**POISSON, method="nuts", draws=1_000, chains=2, seed=1)
    assert_within_mcse(fit.summary(), pz.fit(**POISSON, method="quadrature").summary()["estimate"])
    saved = pz.load(fit.save(tmp_path / "fit.nc"))
    assert saved.idata["sample_stats"]["diverging"].shape == (2, 1_000)
    assert "nutpie" not in library_versions()


def test_a_campaign_without_nutpie_matches_quadrature_and_a_chain_owes_nothing_to_earlier_ones(
    without_nutpie, monkeypatch
):
    chains, draws = [], reusable.PymcNutsSampler.draws

    def recorded(*arguments):
        chains.append((arguments, draws(*arguments)))
        return chains[-1][1]

    monkeypatch.setattr(reusable.PymcNutsSampler, "draws", recorded)
    estimators = [{"label": name, "prior": "normal(scale=2)", "method": name} for name in ("nuts", "quadrature")]
    spec = small_spec(replicates=1, coefficients={"Intercept": 0, "x": 1}, estimators=estimators)
    data = pz.simulate(spec, progress=False).dataset()
    nuts, exact = data.sel(estimator="nuts"), data.sel(estimator="quadrature")
    assert (abs(nuts["estimate"] - exact["estimate"]) < 4.5 * exact["sd"] / np.sqrt(nuts["ess"])).all()
    arguments, first = chains[0]
    again = interruptible(lambda: draws(*arguments), progress.stop_flag())
    assert np.array_equal(again.values, first.values)


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def sampler_threads():
    return [thread for thread in threading.enumerate() if thread.name == "PyMC sampler"]


def test_ctrl_c_ends_a_fit_and_its_sampler_and_gives_no_short_trace(method):
    work, pressed = progress.Work(), []

    def press_once_it_samples():
        wait_until(lambda: pressed or (work.status()[0] == "Sampling" and work.stage[2]() > 1_100))
        if not pressed:
            pressed.append(time.monotonic())
            signal.raise_signal(signal.SIGINT)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job inherits "ignore".
    with ThreadPoolExecutor(1) as pool:
        pool.submit(press_once_it_samples)
        try:
            with pytest.raises(KeyboardInterrupt):
                work.run(lambda: pz.fit(**POISSON, method=method, draws=1_000_000, chains=1))
        finally:
            pressed.append(time.monotonic())
            signal.signal(signal.SIGINT, handler)
    assert pressed[1] - pressed[0] < 2
    wait_until(lambda: not sampler_threads())
    assert work.status()[1] < 0.5


def test_cancelling_does_not_wait_for_a_draw_to_end():
    stop, draw_ends = np.zeros(1, np.uint8), threading.Event()

    def long_draw():
        stop[0] = 1
        draw_ends.wait(60)

    with pytest.raises(progress.CancelledError):
        interruptible(long_draw, stop)
    draw_ends.set()


ENDLESS_DRAW = """
import signal, threading, numpy, priorzoo
from priorzoo.cli import main
from priorzoo.inference.pymc.interruption import interruptible

def draw():
    signal.raise_signal(signal.SIGINT)
    threading.Event().wait()

signal.signal(signal.SIGINT, signal.default_int_handler)
priorzoo.plan = lambda *_, **__: interruptible(draw, numpy.zeros(1))
main()
"""


def test_the_command_line_does_not_wait_for_a_draw_to_end():
    command = [sys.executable, "-c", ENDLESS_DRAW, "plan", "--baseline", "0.1"]
    done = subprocess.run(command, capture_output=True, timeout=120)
    assert (done.returncode, done.stdout, done.stderr.strip()) == (130, b"", b"")
