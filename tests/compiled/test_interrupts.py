"""Ctrl-C and kill -9 end the work, and all that it started.

`interrupt_main` sends no signal, and so wakes no wait on a lock. That is Ctrl-C on Windows before Python 3.14.
"""

import _thread
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress

import numpy as np
import psutil
import pytest
import threadpoolctl
from llvmlite import binding

import priorzoo as pz
from priorzoo import progress
from priorzoo.compiled import cache
from priorzoo.compiled.interrupts import compiling
from priorzoo.compiled.routes.choice import ROUTE
from priorzoo.compiled.routes.public_route import PublicRoute
from priorzoo.compiled.threads import Pool
from priorzoo.inference.slice.subsampling import sampler
from priorzoo.machine import cores
from priorzoo.simulations.running.blas import single_threaded_blas

PATIENCE = 20
"""Seconds, for a busy machine. Left alone, the work below takes several times as long on an idle one."""
CAMPAIGN = {
    "data": {"n": 2_000, "covariates": [{"name": "x", "distribution": "normal"}]},
    "coefficients": {"Intercept": 0, "x": 1},
    "estimators": [{"prior": "normal"}],
}


@pytest.fixture(autouse=True)
def _ctrl_c_is_heard():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job starts with it ignored.
    yield
    signal.signal(signal.SIGINT, before)


@contextmanager
def interrupted_once(ready):
    """Press Ctrl-C shortly after `ready()`, and see that the block ends by it, and soon."""
    pressed, over = [], threading.Event()

    def press():
        while not ready():
            if over.wait(0.01):
                return
        if not over.wait(0.2):
            pressed.append(time.monotonic())
            _thread.interrupt_main()

    threading.Thread(target=press, daemon=True).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            yield
    finally:
        over.set()
    assert time.monotonic() - pressed[0] < PATIENCE


def is_running(*functions):
    return any(frame.f_code.co_name in functions for frame in sys._current_frames().values())


def threads_end(before):
    deadline = time.monotonic() + PATIENCE
    while set(threading.enumerate()) - before and time.monotonic() < deadline:
        time.sleep(0.01)
    return not set(threading.enumerate()) - before


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x", {"chains": 1}),
        ("y ~ x", {"chains": 2, "method": "quadrature"}),
        ("y ~ x", {"chains": 1, "prior": "ridge"}),
        ("y ~ x + (1|g)", {"chains": 1}),
        ("y ~ x + (1|g)", {"chains": 2}),
    ],
)
def test_ctrl_c_ends_a_fit_and_its_threads(formula, options, monkeypatch):
    monkeypatch.setattr(sampler, "MIN_ROWS", 10**9)  # On minibatches, the fit would soon end by itself.
    rng, work, before = np.random.default_rng(0), progress.Work(), set(threading.enumerate())
    data = {"x": rng.normal(size=40_000), "y": rng.integers(2, size=40_000), "g": rng.integers(9, size=40_000)}
    pz.fit(formula, {name: values[:50] for name, values in data.items()}, draws=10, **options)  # It compiles.
    with interrupted_once(lambda: work.status()[0] in ("Warming up", "Sampling") and is_running("run", "_advance_on")):
        work.run(lambda: pz.fit(formula, data, draws=1_000_000, **options))
    assert threads_end(before)


@pytest.mark.parametrize("options", [{"workers": 1}, {"workers": 2}, {"dry_run": True}])
def test_ctrl_c_ends_a_campaign_whose_estimator_does_not_stop(options):
    begun, release = threading.Event(), threading.Event()

    def stubborn(*_):
        begun.set()
        release.wait(3 * PATIENCE)

    try:
        with interrupted_once(begun.is_set):
            pz.simulate(CAMPAIGN | {"estimators": [{"function": stubborn}]}, replicates=4, progress=False, **options)
    finally:
        release.set()


def test_ctrl_c_ends_a_wait_for_another_threads_compiling():
    begun, release = threading.Event(), threading.Event()

    def hold():
        with compiling():
            begun.set()
            release.wait(3 * PATIENCE)

    with Pool(1, release.set) as pool:
        pool.submit(hold)
        begun.wait(PATIENCE)
        with interrupted_once(begun.is_set):
            ROUTE.entry(double)(1)
        release.set()


def double(x):
    return 2 * x


@pytest.mark.parametrize("route", [ROUTE, PublicRoute()], ids=["chosen", "public"])
def test_ctrl_c_while_llvm_emits_code_stays_an_interrupt(route, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "CACHE", tmp_path)
    kernel, find = route.entry(double), binding.ExecutionEngine._find_module_ptr

    def pressed_in_callback(engine, pointer):
        module = find(engine, pointer)
        if "double" in module.name:
            signal.raise_signal(signal.SIGINT)
        return module

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(binding.ExecutionEngine, "_find_module_ptr", pressed_in_callback)
        kernel(1)
    assert kernel(21) == 42 and signal.getsignal(signal.SIGINT) is signal.default_int_handler


ENDLESS = """
import pathlib, sys, time
from priorzoo.compiled.decorator import entry

@entry
def kernel(x):
    return x

if sys.argv[0].endswith("precompiling.py"):
    pathlib.Path("begun").touch()
    time.sleep(600)
"""


@pytest.mark.skipif(cores() < 2, reason="There is no second core")
def test_the_second_process_ends_when_the_first_is_killed(tmp_path, monkeypatch):
    (tmp_path / "endless.py").write_text(ENDLESS)
    monkeypatch.setenv("PRIORZOO_CACHE", str(tmp_path / "cache"))
    imports = "from endless import *; from priorzoo.compiled.precompiling import *"
    code = f"{imports}; compile_ahead([kernel], lambda: (0,)); input()"
    with subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path, stdin=subprocess.PIPE) as first:
        deadline = time.monotonic() + 300
        while not (tmp_path / "begun").exists():
            assert first.poll() is None and time.monotonic() < deadline
            time.sleep(0.05)
        second = psutil.Process(first.pid).children(recursive=True)[-1]
        first.kill()
    deadline = time.monotonic() + PATIENCE
    with suppress(psutil.NoSuchProcess):
        while second.status() != psutil.STATUS_ZOMBIE:  # A container may have nothing that reaps an orphan.
            if time.monotonic() > deadline:
                second.kill()
                pytest.fail("The second process lived on.")
            time.sleep(0.05)


def blas_threads():
    return {one["num_threads"] for one in threadpoolctl.threadpool_info() if one["user_api"] == "blas"}


def test_overlapping_campaigns_keep_the_blas_limit_until_the_last_ends_and_then_lift_it():
    with single_threaded_blas():  # It loads SciPy's BLAS.
        if not blas_threads():
            pytest.skip("threadpoolctl cannot control this BLAS")
    first, second = single_threaded_blas(), single_threaded_blas()
    with threadpoolctl.threadpool_limits(2, "blas"):
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None)
        during = blas_threads()
        second.__exit__(None, None, None)
        assert (during, blas_threads()) == ({1}, {2})


@pytest.mark.filterwarnings("error")
def test_a_campaign_is_the_same_under_a_blas_that_has_no_controller(monkeypatch):
    def estimates():
        return pz.simulate(CAMPAIGN, replicates=2, progress=False).dataset()["estimate"].values

    usual = estimates()
    monkeypatch.setattr(threadpoolctl.ThreadpoolController, "_load_libraries", lambda _: None)
    assert not threadpoolctl.ThreadpoolController().info()
    np.testing.assert_allclose(estimates(), usual)
