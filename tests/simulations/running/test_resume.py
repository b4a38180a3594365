import json
import resource
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest
import xarray as xr
from support import small_spec

import priorzoo as pz
from benchmarks.local_dask import dask, dask_worker, free_port
from priorzoo.simulations.running.evaluator import Evaluator

SPEC = """
replicates = 700
effective_size = 600
[data]
n = [12, 60]
covariates = [{ name = "x", distribution = "normal" }]
[coefficients]
Intercept = 0
x = 1
[[estimators]]
prior = ["normal", "student"]
[[estimators]]
prior = "laplace"
method = "map"
"""


@pytest.fixture(scope="module")
def spec(tmp_path_factory):
    path = tmp_path_factory.mktemp("spec") / "study.toml"
    path.write_text(SPEC)
    return path


@pytest.fixture(scope="module")
def unbroken(spec):
    return pz.simulate(spec, workers=1, progress=False).dataset()


def start(spec, out, *more, **options):
    command = [sys.executable, "-m", "priorzoo", "simulate", spec, "--out", out, *more]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


def wait_for(condition):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def chunks(folder):
    return sorted((folder / "chunks").glob("*.npz"))


@pytest.fixture
def computed(monkeypatch):
    spans, begin = [], Evaluator.begin
    monkeypatch.setattr(Evaluator, "begin", lambda self, span: spans.append(tuple(span)) or begin(self, span))
    return spans


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_an_interrupted_run_is_partial_and_resumes_to_the_unbroken_result(how, spec, unbroken, tmp_path, cli):
    run = start(
        spec, tmp_path, "--workers", "1", preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler)
    )
    wait_for(lambda: chunks(tmp_path))
    run.send_signal(signal.SIGSTOP)
    assert "Another run is writing" in cli("simulate", spec, "--out", tmp_path).err
    run.send_signal(how)
    run.send_signal(signal.SIGCONT)
    error = run.communicate()[1]
    assert (
        run.returncode != 0 and "Traceback" not in error and (how == signal.SIGKILL or "run the same command" in error)
    )
    partial = cli("table", tmp_path)
    assert "PARTIAL" in partial.out and "partial" in partial.err
    xr.testing.assert_identical(pz.simulate(spec, tmp_path, workers=3, progress=False).dataset(), unbroken)


def test_a_full_disk_loses_nothing(spec, unbroken, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")  # The limit below would cut a module's cached bytecode short.
    pz.simulate(spec, tmp_path, replicates=130, progress=False)
    before = chunks(tmp_path)
    # A limit on file size fails a write half-way, as a full disk does.
    run = start(spec, tmp_path, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (8_000, 8_000)))
    error = run.communicate()[1]
    assert run.returncode == 1 and "run the same command" in error and "Traceback" not in error
    assert sorted((tmp_path / "chunks").iterdir()) == before
    xr.testing.assert_identical(pz.simulate(spec, tmp_path, progress=False).dataset(), unbroken)


def test_more_replicates_compute_only_the_new_ones(tmp_path, computed):
    pz.simulate(small_spec(), tmp_path, replicates=5, progress=False)
    computed.clear()
    longer = pz.simulate(small_spec(), tmp_path, progress=False).dataset()
    assert sorted(computed) == [(scenario, 5, 12) for scenario in range(4)]
    computed.clear()
    assert pz.simulate(small_spec(), tmp_path, replicates=7, progress=False).table()["samples"].eq(28).all()
    assert not pz.simulate(small_spec(), tmp_path, progress=False).partial and not computed
    xr.testing.assert_identical(longer, pz.simulate(small_spec(), progress=False).dataset())


def test_an_opened_campaign_stays_as_it_was_while_a_run_adds_to_it(tmp_path):
    pz.simulate(small_spec(), tmp_path, progress=False)
    chunks(tmp_path)[0].unlink()
    opened = pz.load(tmp_path)
    pz.simulate(small_spec(), tmp_path, progress=False)
    assert opened.table()["samples"].eq(36).all() and opened.partial and not pz.load(tmp_path).partial


def test_damaged_chunks_are_recomputed(tmp_path, computed):
    whole = pz.simulate(small_spec(), tmp_path, progress=False).dataset()
    cut, flipped, swapped, sound = chunks(tmp_path)
    cut.write_bytes(cut.read_bytes()[:900])
    content = bytearray(flipped.read_bytes())
    content[len(content) // 2] ^= 1
    flipped.write_bytes(content)
    swapped.write_bytes(sound.read_bytes())
    assert pz.load(tmp_path).partial
    computed.clear()
    xr.testing.assert_identical(pz.simulate(small_spec(), tmp_path, progress=False).dataset(), whole)
    assert sorted(span[0] for span in computed) == [0, 1, 2]


@pytest.mark.parametrize(
    ("change", "differs"),
    [
        ({"seed": 2}, "seed"),
        ({"method": "quadrature"}, "estimators"),
        ({"coefficients": {"Intercept": 1, "x": [0.5, 2]}}, "scenarios"),
    ],
)
def test_a_different_spec_is_refused_and_nothing_is_touched(change, differs, tmp_path):
    pz.simulate(small_spec(), tmp_path, progress=False)
    manifest, before = json.loads((tmp_path / "campaign.json").read_text()), chunks(tmp_path)
    assert (manifest["format"], manifest["seed"], manifest["spec"]["replicates"]) == (4, 1, 12) and "numba" in manifest[
        "versions"
    ][0]
    with pytest.raises(pz.InputError, match=f"differs in: {differs}"):
        pz.simulate(small_spec(**change), tmp_path)
    (tmp_path / "campaign.json").unlink()
    with pytest.raises(pz.InputError, match="chunks of a different campaign"):
        pz.simulate(small_spec(**change), tmp_path)
    assert chunks(tmp_path) == before


@pytest.mark.long
def test_a_cluster_that_loses_a_worker_gives_the_local_results(spec, unbroken, tmp_path):
    distributed = pytest.importorskip("distributed")
    port = free_port()
    address, elsewhere = f"tcp://127.0.0.1:{port}", tmp_path / "elsewhere"
    elsewhere.mkdir()

    with ExitStack() as stack:
        stack.enter_context(dask("scheduler", "--port", str(port), cwd=elsewhere))
        doomed, _ = (stack.enter_context(dask_worker(address, cwd=elsewhere)) for _ in range(2))
        with distributed.Client(address, timeout=90, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)
            alive = []

            def kill_one(done, total):
                alive.append(doomed.poll() is None)
                doomed.kill()
                doomed.wait()

            found = pz.simulate(spec, tmp_path / "out", scheduler=address, progress=kill_one)
            assert alive[0] and not alive[1]
            xr.testing.assert_identical(found.dataset(), unbroken)
            run = start(spec, tmp_path / "command", "--scheduler", address, "--replicates", "20")
            error = run.communicate()[1]
            assert run.returncode == 0, error
            assert pz.load(tmp_path / "command").dataset().equals(unbroken.isel(replicate=slice(20)))
            own = small_spec(
                estimators=[
                    {"label": "mine", "function": lambda design, rng: design.y.mean() + rng.random(2)},
                    {"prior": "gumbel", "method": "quadrature"},
                ]
            )
            xr.testing.assert_identical(
                *(pz.simulate(own, scheduler=where, progress=False).dataset() for where in (client, None))
            )
