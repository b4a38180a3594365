"""Work on several threads leaves the process as it was."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import priorzoo as pz
from priorzoo.errors import ignoring


def test_ignoring_holds_for_one_thread_and_ends_in_any_order():
    entered, left = threading.Event(), threading.Event()

    def quiet():
        with ignoring():
            entered.set()
            left.wait(60)
            warnings.warn("of the quiet thread", stacklevel=1)

    with warnings.catch_warnings(record=True, action="always") as seen, ThreadPoolExecutor(1) as pool:
        before = list(warnings.filters)
        with ignoring(FutureWarning):
            running = pool.submit(quiet)
            entered.wait(60)
            warnings.warn("of this thread", stacklevel=1)
        left.set()
        running.result()
        assert warnings.filters == before and [str(one.message) for one in seen] == ["of this thread"]


def test_analyses_of_deviance_on_four_threads_leave_later_warnings_alone():
    def anova(_):
        return pz.glm("quoted ~ incentive + years", pz.example("insurance")[:300]).anova()

    anova(0)
    with warnings.catch_warnings(record=True, action="always") as seen, ThreadPoolExecutor(4) as pool:
        list(pool.map(anova, range(12)))
        warnings.warn("later", stacklevel=1)
    assert str(seen[-1].message) == "later"
