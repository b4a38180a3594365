"""Campaigns whose surroundings change or fail. Every server here is the test's own, on loopback."""

import errno
import fcntl
import importlib
import logging
import os
import signal
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest
import xarray as xr
from support import HERE, small_spec

import priorzoo as pz
from benchmarks.local_dask import dask, dask_worker, free_port
from priorzoo.simulations.running import dask_cluster
from priorzoo.simulations.running.chunks import Chunk, Span, pack
from priorzoo.simulations.running.store import CampaignFolder
from priorzoo.simulations.spec.schema import keys as specs
from priorzoo.simulations.spec.study import Study

distributed = pytest.importorskip("distributed")

MLE = [{"method": "mle"}]
OWN = """
import numpy as np
SLOPE, SHRINKAGE, SPREAD, CALLS = 0.5, 1.0, 1.0, []

def slope():
    return SLOPE

def generator(rng, scenario):
    CALLS.append(1)
    x = rng.normal(size=scenario["n"])
    return {"x": x, "y": rng.random(len(x)) < 1 / (1 + np.exp(-slope() * x))}, {"x": 0.5}

def estimator(sample, rng):
    return SHRINKAGE * np.linalg.lstsq(sample.x, sample.y - 0.5)[0]

def prior(name, dims):
    import pymc as pm
    return pm.Normal(name, 0, SPREAD, dims=dims)
"""


@pytest.fixture(params=["module", "notebook"])
def own(request, tmp_path, monkeypatch):
    """The globals of the user's code."""
    if request.param == "notebook":
        names = {"__name__": "__main__"}
        exec(OWN, names)
        return names
    (tmp_path / "own_code.py").write_text(OWN)
    monkeypatch.syspath_prepend(tmp_path)
    request.addfinalizer(lambda: sys.modules.pop("own_code"))
    return vars(importlib.import_module("own_code"))


def spec_of(own):
    data = {"n": 40, "generator": own["generator"]}
    return {"replicates": 4, "data": data, "estimators": [*MLE, {"function": own["estimator"]}]}


def run(spec=None, *out, **options):
    return pz.simulate(spec or small_spec(estimators=MLE), *out, progress=options.pop("progress", False), **options)


@contextmanager
def scheduler(**options):
    port = free_port()
    with (
        dask("scheduler", "--port", str(port), **options) as process,
        distributed.Client(f"tcp://127.0.0.1:{port}", timeout=120, set_as_default=False) as client,
    ):
        yield process, client


def worker(client, **options):
    return dask_worker(client.scheduler.address, **options)


@pytest.fixture(scope="module")
def cluster():
    with scheduler() as (process, client), worker(client):
        client.wait_for_workers(1, timeout=120)
        yield process, client


def test_a_second_campaign_on_one_client_sees_the_changed_globals(cluster, own):
    first = run(spec_of(own), scheduler=cluster[1]).dataset()
    own.update(SLOPE=-1.0, SHRINKAGE=0.5)
    second = run(spec_of(own), scheduler=cluster[1]).dataset()
    xr.testing.assert_identical(second, run(spec_of(own)).dataset())
    assert first["estimate"].mean() > 0 > second["estimate"].mean()


def test_truths_from_priors_are_the_same_on_a_worker(cluster):
    spec = HERE / "fixtures" / "spec-format-3" / "drawn.toml"
    xr.testing.assert_identical(run(spec, scheduler=cluster[1]).dataset(), run(spec).dataset())


def test_estimands_formulas_and_ranks_are_the_same_on_a_worker(cluster):
    spec = HERE / "fixtures" / "format-4" / "estimating.toml"
    xr.testing.assert_identical(run(spec, scheduler=cluster[1]).dataset(), run(spec).dataset())


def test_a_generator_that_differs_on_a_worker_is_refused(cluster, monkeypatch):
    def generator(rng, scenario):
        x = rng.normal(size=20)
        return {"x": x, "y": x < float(os.environ.get("CUT", 0))}, {"x": 1}

    monkeypatch.setenv("CUT", "1")
    with pytest.raises(pz.InputError, match="other samples on a worker"):
        run({"data": {"n": 20, "generator": generator}, "estimators": MLE}, scheduler=cluster[1])


def test_a_worker_of_another_version_is_refused(cluster, monkeypatch):
    monkeypatch.setattr(dask_cluster, "library_versions", lambda: {"priorzoo": "9.9"})
    with pytest.raises(pz.InputError, match="Install the same versions"):
        run(scheduler=cluster[1])


def test_a_scheduler_that_freezes_is_reported_and_the_run_resumes(cluster, tmp_path, monkeypatch):
    process, client = cluster
    with monkeypatch.context() as patch:

        def freeze(done, total):
            process.send_signal(signal.SIGSTOP)
            patch.setattr(dask_cluster, "SILENT_SECONDS", 1)

        try:
            with pytest.raises(pz.InputError, match=r"stopped answering.*resume"):
                run(None, tmp_path, scheduler=client, progress=freeze)
        finally:
            process.send_signal(signal.SIGCONT)
    assert pz.load(tmp_path).partial
    xr.testing.assert_identical(run(None, tmp_path, scheduler=client).dataset(), run().dataset())


def test_a_port_that_accepts_and_never_answers_is_reported(monkeypatch):
    monkeypatch.setattr(dask_cluster, "CONNECT_SECONDS", 1)
    with socket.create_server(("127.0.0.1", 0)) as silent, pytest.raises(pz.InputError, match="No Dask scheduler"):
        run(scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")


def test_a_scheduler_without_priorzoo_is_reported():
    with scheduler(priorzoo=False) as (_, client), pytest.raises(pz.InputError, match="not installed where the Dask"):
        run(scheduler=client)


def test_having_no_worker_is_reported_and_then_a_worker_without_priorzoo(monkeypatch):
    monkeypatch.setattr(dask_cluster, "NO_WORKER_SECONDS", 0)
    with scheduler() as (_, client), ExitStack() as stack:

        def start_one(record):
            assert f"dask worker {client.scheduler.address}" in record.getMessage()
            stack.enter_context(worker(client, priorzoo=False))

        monkeypatch.setattr(logging.getLogger("priorzoo"), "handle", start_one)
        with pytest.raises(pz.InputError, match="worker lacks priorzoo"):
            run(scheduler=client)


def test_code_that_cannot_travel_is_refused(cluster):
    lock = threading.Lock()
    spec = small_spec(estimators=[{"label": "mine", "function": lambda sample, rng: [lock.locked(), 0]}])
    with pytest.raises(pz.InputError, match="cannot be sent"):
        run(spec, scheduler=cluster[1])


@pytest.mark.parametrize(("name", "blamed"), [("SLOPE", r"data\.generator"), ("SHRINKAGE", "for estimator gives")])
def test_a_folder_is_not_resumed_after_a_global_has_changed(own, name, blamed, tmp_path):
    run(spec_of(own), tmp_path / "out", replicates=2)
    own[name] *= 1.2
    with pytest.raises(pz.InputError, match=blamed):
        run(spec_of(own), tmp_path / "out")
    own[name] /= 1.2
    xr.testing.assert_identical(run(spec_of(own), tmp_path / "out").dataset(), run(spec_of(own)).dataset())


@pytest.mark.parametrize("own", ["notebook"], indirect=True)
def test_a_folder_is_not_resumed_after_a_priors_global_has_changed(own, tmp_path):
    study = Study.of(specs.read(small_spec(estimators=[{"prior": own["prior"]}]), {}))
    with CampaignFolder(tmp_path).claimed(study):
        CampaignFolder(tmp_path).write(pack(Chunk.empty(Span(0, 0, 1), 1, 2), study.fingerprint))
    with CampaignFolder(tmp_path).claimed(study):
        own["SPREAD"] = 2.0
    with pytest.raises(pz.InputError, match="pymc:prior"), CampaignFolder(tmp_path).claimed(study):
        pass


def test_a_generator_with_its_own_randomness_still_resumes(tmp_path):
    def generator(rng, scenario):
        x = np.random.default_rng().normal(size=30)
        return {"x": x, "y": rng.random(30) < 0.5}, {"x": 0}

    spec = {"data": {"n": 30, "generator": generator}, "estimators": MLE}
    run(spec, tmp_path, replicates=2)
    assert not run(spec, tmp_path, replicates=3).partial


KILLED = """
import fcntl, os, sys
from pathlib import Path
from priorzoo.simulations.running.locking import lock_folder
def flock(*_):
    raise OSError(int(sys.argv[2]), "no locks")
fcntl.flock = flock
with lock_folder(Path(sys.argv[1])):
    os.kill(os.getpid(), 9)
"""


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_without_flock_a_killed_run_resumes_or_says_how(code, tmp_path, monkeypatch):
    def flock(*_):
        raise OSError(code, "no locks")

    monkeypatch.setattr(fcntl, "flock", flock)
    run(None, tmp_path, replicates=3)
    assert subprocess.run([sys.executable, "-c", KILLED, tmp_path, str(code)]).returncode == -signal.SIGKILL
    # Killed on another host, whose processes cannot be looked up from here.
    marker = tmp_path / ".running"
    marker.write_text(marker.read_text().replace(socket.gethostname(), "elsewhere"))
    with pytest.raises(pz.InputError, match=f"delete {marker} and run"):
        run(None, tmp_path)
    marker.unlink()
    xr.testing.assert_identical(run(None, tmp_path).dataset(), run().dataset())
