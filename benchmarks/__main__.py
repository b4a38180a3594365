"""Run the benchmarks, and print Markdown tables. Use an idle machine."""

import argparse
import logging
import os
import sys
import warnings
from contextlib import contextmanager, nullcontext

from threadpoolctl import threadpool_limits

from benchmarks import campaigns, cluster, crossed_groups, growth, kernels, processes, samplers, survey_coverage, tall
from benchmarks.problems import Skipped
from priorzoo.reports.tables import render

PARTS = {
    "samplers": samplers.run,
    "small": samplers.small_sample,
    "campaigns": campaigns.run,
    "processes": processes.run,
    "page": processes.page,
    "cluster": cluster.run,
    "priors": samplers.where_priors_matter,
    "crossed": crossed_groups.run,
    "kernels": kernels.run,
    "growth": growth.fits,
    "tall": tall.against_mle,
    "bank": tall.against_all_rows,
    "taller": tall.growth,
    "large": growth.large_models,
    "list": growth.long_list,
    "sessions": growth.long_test,
    "replicates": growth.replicates,
    "survey": survey_coverage.run,
}
ON_ONE_CORE = ("samplers", "small", "priors", "crossed", "tall", "bank")
"""A peer runs one chain. Two of ours at once would slow each other where cores share their arithmetic units."""


@contextmanager
def _one_core():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def main():
    import pymc  # noqa: F401  (It loads the BLAS libraries that are limited below, and sets up its logger.)
    import scipy.linalg  # noqa: F401

    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", choices=list(PARTS), help="all of them by default")
    parser.add_argument("--repeats", type=int, default=3)
    arguments, disagreed = parser.parse_args(), False
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    threadpool_limits(1, "blas")  # Spinning BLAS threads would be charged to whichever sampler woke them.
    for part in arguments.parts or PARTS:
        try:
            with _one_core() if part in ON_ONE_CORE else nullcontext():
                for title, table in PARTS[part](arguments.repeats):
                    text = render(table, "markdown")
                    disagreed |= "DISAGREE" in text
                    print(f"{title}\n\n{text}", flush=True)
        except Skipped as reason:
            print(f"{part} is skipped: {reason}", file=sys.stderr)
    sys.exit("Some answers disagree." if disagreed else 0)


main()
