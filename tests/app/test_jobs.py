"""The page's jobs: how they fail, whom they answer, and what becomes of them after a reload."""

import threading
import time
from concurrent.futures import wait

import pytest

from priorzoo.app import job_registry
from priorzoo.app.job_registry import JobLabel
from priorzoo.errors import InputError
from priorzoo.progress import stage

AppTest = pytest.importorskip("streamlit.testing.v1").AppTest
LISTING = JobLabel("A job", "It is here.")


@pytest.fixture(autouse=True)
def empty_registry(monkeypatch):
    monkeypatch.setattr(job_registry, "_jobs", [])
    yield
    job_registry.cancel_all()


def one_job(key, task):
    import streamlit as st

    from priorzoo.app import jobs, widgets

    with jobs.list_other_jobs(), widgets.showing_errors():
        st.success(jobs.run_job("fit", st.session_state.get("key", key), task))


def tab(key, task):
    return AppTest.from_function(one_job, args=(key, task), default_timeout=120).run()


def until_cancelled():
    for _ in range(12_000):
        stage("Working")
        time.sleep(0.01)


@pytest.mark.parametrize("error", [SystemExit(3), KeyboardInterrupt(), GeneratorExit(), MemoryError(), OSError()])
def test_a_job_that_fails_in_any_way_ends_and_can_be_started_again(error):
    errors = [error]

    def task():
        if errors:
            raise errors.pop()
        return "done"

    page = tab("key", task)
    assert page.exception and not page.success and not job_registry.list_jobs()
    assert page.run().exception  # Only a click begins it again.
    assert page.button[0].click().run().success[0].value == "done"


def test_a_result_or_an_error_goes_only_to_a_tab_with_the_same_data():
    def refuse():
        raise InputError("secret cell")

    for key, task in (("their file", lambda: "secret result"), ("their bad file", refuse)):
        wait([job_registry.find_or_start("fit", key, LISTING, "a closed tab", task).result])
    other = tab("my file", lambda: "mine")
    shown = [one.value for one in (*other.success, *other.error, *other.caption, *other.markdown)]
    assert "mine" in shown and len(other.sidebar.button) == 2 and "secret" not in str(shown)
    assert tab("their file", lambda: "computed again").success[0].value == "secret result"
    assert tab("their bad file", lambda: "computed again").success[0].value == "computed again"
    assert not job_registry.list_jobs()


def test_a_new_key_cancels_a_tabs_own_job_and_no_other():
    page = tab("first", lambda: "done")
    own, others = (
        job_registry.find_or_start("fit", key, LISTING, owner, until_cancelled)
        for key, owner in (("own", page.session_state["tab"]), ("taken over", "another tab"))
    )
    for job in (own, others):
        page.session_state["job named fit"] = job
        page.run()
    assert own.work.cancelled and not others.work.cancelled


def test_only_the_latest_results_wait_in_memory():
    running = job_registry.find_or_start("fit", "long", LISTING, "tab", until_cancelled)
    earlier = set(threading.enumerate())
    for key in range(job_registry.MOST_UNCOLLECTED + 3):
        job_registry.find_or_start("fit", key, LISTING, "tab", str)
        for thread in set(threading.enumerate()) - earlier:
            thread.join(60)
    assert [job.key for job in job_registry.list_jobs()] == [running.key, *range(3, job_registry.MOST_UNCOLLECTED + 3)]


def test_stopping_the_server_cancels_its_jobs(cli, monkeypatch):
    job = job_registry.find_or_start("fit", "long", LISTING, "tab", until_cancelled)
    monkeypatch.setattr("streamlit.web.cli.main.main", lambda *_, **__: None)
    monkeypatch.setattr("gc.set_threshold", int)
    assert cli("app", "--port", 0).code == 0 and wait([job.result], 60).done and job.work.cancelled
