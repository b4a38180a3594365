"""What a campaign costs a Dask cluster's driver, beside its workers. All are processes of their own, on loopback.

The variable REPLICATES sets the size of the cohort campaign.
"""

import os
import tempfile
import time
from contextlib import ExitStack

import pandas as pd
import psutil

import priorzoo as pz
from benchmarks.local_dask import dask, dask_worker, free_port

WORKERS = 2


def _cpu(processes):
    return sum(sum(psutil.Process(process.pid).cpu_times()[:2]) for process in processes)


def _measure(method, address, scheduler, workers):
    """From the call to its return, so with the reading of the spec, the connecting and every file."""
    arrivals = []
    options = {"method": method, "replicates": int(os.environ.get("REPLICATES", 1_000)), "scheduler": address}
    with tempfile.TemporaryDirectory() as folder:
        before = time.process_time(), _cpu([scheduler]), _cpu(workers)
        pz.simulate("cohort", folder, progress=lambda *_: arrivals.append(time.perf_counter()), **options)
        driver, scheduling, working = (
            time.process_time() - before[0],
            _cpu([scheduler]) - before[1],
            _cpu(workers) - before[2],
        )
    return {
        "chunks": len(arrivals),
        "workers' CPU seconds": round(working, 1),
        "driver's": round(driver, 3),
        "driver over workers": f"{driver / working:.3%}",
        "scheduler over workers": f"{scheduling / working:.2%}",
        # Most chunks follow another of the same task at once.
        "ms to write a chunk": round(1e3 * pd.Series(arrivals).diff().median(), 2),
    }


def run(_repeats):
    from distributed import Client

    port = free_port()
    address, rows = f"tcp://127.0.0.1:{port}", {}
    with ExitStack() as stack:
        scheduler = stack.enter_context(dask("scheduler", "--port", str(port)))
        workers = [stack.enter_context(dask_worker(address)) for _ in range(WORKERS)]
        with Client(address, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(WORKERS)
        for method in ("slice", "quadrature"):
            pz.simulate("cohort", replicates=1, method=method, scheduler=address, progress=False)
            rows[method] = _measure(method, address, scheduler, workers)
    yield "The cohort campaign on Dask", pd.DataFrame.from_dict(rows, orient="index").rename_axis("method")
