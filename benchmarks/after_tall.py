"""What follows a fit of many rows, in CPU time over that of `mle` on the same rows, and its growth with the rows.

Run `python -m benchmarks.after_tall` for the ratios, or `python -m benchmarks.after_tall growth`. The variable ROWS
replaces the million, and REPEATS the three turns. ONLY and TASKS hold patterns for the data sets and the questions.
"""

import contextlib
import io
import json
import os
import re
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import priorzoo as pz
from benchmarks.problems import synthetic, with_rare_levels
from priorzoo.cli import main
from priorzoo.reports.contents import contents
from priorzoo.reports.tables import render

ROWS, PREDICTORS, REPEATS = int(os.environ.get("ROWS", 1_000_000)), 20, int(os.environ.get("REPEATS", 3))
DESIGNS = {"normal columns": synthetic, "rare levels": with_rare_levels}


def _experiment_rows(design, family, rows):
    """Two of the predictors are a treatment's. Every level has an event, so that `mle` has an answer."""
    frame = design(rows, PREDICTORS - 2, family=family)
    if "level" in frame:
        frame["y"] = frame["y"].mask(~frame["level"].duplicated(), 1)
    arms = np.random.default_rng(2).integers(3, size=rows)
    return frame.assign(arm=pd.Categorical.from_codes(arms, ["control", "gift", "voucher"]))


def _timed(task):
    start = time.process_time()
    return task(), time.process_time() - start


def _command(*arguments):
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            if stop.code:
                raise


def _seconds(frame, family, folder=None):
    """Those of each task. Given a folder, they include the command line's and a comparison's."""
    fit_with = partial(pz.fit, "y ~ .", frame, family=family, seed=1)
    seconds = {"mle": _timed(partial(fit_with, method="mle"))[1]}
    fit, seconds["fit, with its checks"] = _timed(fit_with)
    tasks = {
        "lift": partial(fit.lift, "arm"),
        "lift by segment": partial(fit.lift, "arm", by="level" if "level" in frame else "x1"),
        "slopes": partial(fit.slopes, "x0"),
        "loo": fit.loo,
        "predict": partial(fit.predict, frame),
    }
    # The first to ask for fresh memory pays for it, which would flatter every ratio.
    seconds["mle"] = min(seconds["mle"], _timed(partial(fit_with, method="mle"))[1])
    seconds |= {name: _timed(task)[1] for name, task in tasks.items() if re.search(os.environ.get("TASKS", ""), name)}
    if folder is None:
        return seconds
    saved, seconds["save"] = _timed(partial(fit.save, folder))
    frame.to_parquet(file := Path(folder, "list.parquet"))
    seconds["show --predict, as CSV"] = _timed(partial(_command, "show", saved, "--predict", file, "--format", "csv"))[
        1
    ]
    compared, seconds["compare"] = _timed(partial(pz.compare, "y ~ .", frame, family=family, seed=1))
    seconds["and its table and verdict"] = _timed(partial(repr, compared))[1]
    seconds["and its scores and power-scaling"] = _timed(partial(contents, compared))[1]
    return seconds


def against_mle():
    columns = {}
    with tempfile.TemporaryDirectory() as folder:
        for name, design in DESIGNS.items():
            for family in ("binomial", "poisson"):
                if not re.search(os.environ.get("ONLY", ""), label := f"{family}, {name}"):
                    continue
                _seconds(_experiment_rows(design, family, 30_000), family, folder)  # It imports and compiles.
                frame = _experiment_rows(design, family, ROWS)
                turns = pd.DataFrame([_seconds(frame, family, folder) for _ in range(REPEATS)])
                columns[label] = turns.div(turns["mle"], axis=0).assign(mle=turns["mle"]).median().round(2)
    return pd.DataFrame(columns).rename(index={"mle": "mle, in CPU seconds"}).rename_axis("over mle")


def _one_size(rows):
    _seconds(_experiment_rows(with_rare_levels, "binomial", 30_000), "binomial")
    seconds = _seconds(_experiment_rows(with_rare_levels, "binomial", rows), "binomial")
    peak = int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) // 1024
    return {name: round(value, 1) for name, value in seconds.items()} | {"peak MB of all": peak}


def growth():
    """Each size is a process of its own. Ten million rows by 20 are near the limit on a design's cells."""
    command, columns = [sys.executable, "-m", "benchmarks.after_tall"], {}
    for rows in (ROWS // 10, ROWS, 10 * ROWS):
        output = subprocess.check_output([*command, str(rows)], cwd=Path(__file__).parent.parent)
        columns[f"{rows:,} rows"] = json.loads(output)
    return pd.DataFrame(columns).rename_axis("CPU seconds")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    threadpool_limits(1, "blas")
    if sys.argv[1:] and sys.argv[1].isdecimal():
        print(json.dumps(_one_size(int(sys.argv[1]))))
    else:
        print(render(growth() if sys.argv[1:] == ["growth"] else against_mle(), "markdown"))
