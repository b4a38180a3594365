"""Reloading the page in the middle of a job, in real Chromium."""

import numpy as np
import pandas as pd
from browsing import click, expect, fill, legible, slide, upload, verdict


def button(place, name):
    return place.get_by_role("button", name=name, exact=True)


def test_a_study_runs_again_after_failing_and_is_found_and_cancelled_after_a_reload(page, tmp_path):
    main, sidebar, folder = page.get_by_test_id("stMain"), page.get_by_test_id("stSidebar"), tmp_path / "run"
    folder.touch()
    click(page, "Simulation study")
    fill(page, "Folder", folder)
    fill(page, "Samples of each", 100_000)
    click(page, "Run")
    expect(verdict(page)).to_contain_text("is a file")
    folder.unlink()
    button(main, "Run").click()
    expect(main.get_by_text("Simulating")).to_be_visible()
    expect(sidebar).not_to_contain_text("Running a simulation study")

    page.reload()
    expect(sidebar).to_contain_text(str(folder))
    expect(sidebar.get_by_text("Simulating")).to_be_visible()
    legible(page, "job_after_reload")
    button(sidebar, "Cancel").click()
    expect(sidebar).not_to_contain_text("Running a simulation study")
    click(page, "Simulation study")
    fill(page, "Folder", folder)
    fill(page, "Samples of each", 2)
    click(page, "Run")  # The folder is free again.
    expect(verdict(page)).to_contain_text("mean squared error")


def test_a_job_on_an_upload_is_found_again_with_that_file_and_no_other(page, tmp_path):
    main, sidebar, title = page.get_by_test_id("stMain"), page.get_by_test_id("stSidebar"), "Simulating for advice"
    mine, theirs = tmp_path / "mine" / "private.csv", tmp_path / "theirs" / "private.csv"
    rng = np.random.default_rng(0)
    for path in (mine, theirs):
        path.parent.mkdir()
        pd.DataFrame({"bought": rng.integers(2, size=2_000), "age": rng.normal(40, 9, 2_000)}).to_csv(path, index=False)

    def ask_for_advice(path):
        upload(page, path, "bought")
        click(page, "There is no treatment: score the rows")
        click(page, "Compare priors")
        click(page, "Which prior suits these rows?")
        slide(page, "Simulations for each", "End")
        button(main, "Ask for advice").click()
        expect(button(main, "Cancel")).to_be_visible()

    def cancel():
        button(main, "Cancel").click()
        expect(main).to_contain_text("Cancelled.")

    ask_for_advice(mine)
    page.reload()
    expect(sidebar).to_contain_text(title)
    assert "private" not in page.inner_text("body")
    ask_for_advice(theirs)
    expect(sidebar).to_contain_text(title)  # This is a second job, and the first goes on.
    cancel()
    legible(page, "another_files_job")
    expect(sidebar.get_by_text(title)).to_have_count(1)
    page.reload()
    ask_for_advice(mine)
    expect(sidebar).not_to_contain_text(title)
    cancel()
