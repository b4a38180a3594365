"""The page's jobs that need no file, in real Chromium."""

import io
import re

import pandas as pd
import pytest
from browsing import choose, click, download, expect, fill, legible, verdict
from support import small_spec

import priorzoo as pz


def test_a_plan_in_rows(page):
    click(page, "Plan a test")
    expect(verdict(page)).to_contain_text(f"With {pz.plan(0.05, 0.2).size:,} rows an arm")
    legible(page, "plan")
    click(page, "What lift can my rows find?")
    expect(verdict(page)).to_contain_text("With 5,000 rows an arm (10,000 in all), a lift of +26%")
    assert pd.read_csv(io.BytesIO(download(page, "The curve"))).set_index("size")["power"][5_000] == pytest.approx(
        0.8, abs=1e-3
    )


def test_a_plan_in_days(page):
    click(page, "Plan a test")
    fill(page, "Contacts a day", 2_000)
    # R's power.prop.test asks for 8,158 rows an arm, which is 8.2 days.
    expect(verdict(page)).to_contain_text("That takes 9 days at 2,000 contacts a day. Weekdays differ")
    expect(page.locator(".role-axis-title").get_by_text("days", exact=True)).to_be_visible()
    legible(page, "plan_with_days")
    click(page, "What lift can my rows find?")
    click(page, "Days")
    expect(verdict(page)).to_contain_text("With 14,000 rows an arm")
    expect(verdict(page)).not_to_contain_text("whole weeks")
    legible(page, "plan_from_days")
    labels = page.locator(".role-axis-label")
    days, rows = (labels.get_by_text(text, exact=True).bounding_box() for text in ("20", "20,000"))
    assert days["x"] + days["width"] / 2 == pytest.approx(rows["x"] + rows["width"] / 2, abs=2)
    assert pd.read_csv(io.BytesIO(download(page, "The curve"))).set_index("size")["days"][42_000] == 42
    fill(page, "Contacts a day", "")
    expect(verdict(page)).to_contain_text('"Days" needs "Contacts a day"')


def test_a_simulation_study_needs_no_typed_folder(page, working_directory, tmp_path):
    runs = working_directory / "runs"
    click(page, "Simulation study")
    expect(page.get_by_text("to see which prior comes closest")).to_be_visible()
    click(page, "Browse")
    expect(page.get_by_text("There is no study under runs/ yet")).to_be_visible()
    click(page, "Set up and run")
    for samples in (4, 6):
        fill(page, "Samples of each", samples)
        click(page, "Run")
        expect(verdict(page)).to_contain_text("mean squared error")
        (first,) = runs.iterdir()
        assert re.fullmatch(r"simulation-[0-9a-f]{8}", first.name) and pz.load(first).replicates == samples
    expect(page.get_by_text("The results are in")).to_contain_text(first.name)
    legible(page, "default_folder")
    choose(page, "Rows in a sample", "100")
    click(page, "Run")
    expect(page.get_by_text("The results are in")).not_to_contain_text(first.name)
    assert len(list(runs.iterdir())) == 2

    page.reload()  # A new visit knows only what is on the disk.
    click(page, "Simulation study")
    click(page, "Browse")
    expect(page.get_by_text("3 scenarios, 6 samples each")).to_be_visible()
    legible(page, "latest_folder")
    choose(page, "Folder", str(first.relative_to(working_directory)))
    expect(page.get_by_text("2 scenarios, 6 samples each")).to_be_visible()

    pz.simulate(small_spec(replicates=3), tmp_path / "elsewhere", progress=False)
    page.get_by_test_id("stMain").get_by_role("combobox").first.fill(str(tmp_path / "elsewhere"))
    page.keyboard.press("Enter")
    expect(page.get_by_text("3 samples each")).to_be_visible()


def test_a_simulation_study_in_a_typed_folder(page, tmp_path):
    click(page, "Simulation study")
    (tmp_path / "file").touch()
    fill(page, "Folder", tmp_path / "file" / "run")
    click(page, "Run")
    expect(verdict(page)).to_contain_text(str(tmp_path / "file"))
    fill(page, "Folder", tmp_path / "run")
    fill(page, "Samples of each", 100_000)
    page.get_by_role("button", name="Run", exact=True).click()
    expect(page.get_by_test_id("stMain").get_by_text("Simulating")).to_be_visible()
    page.get_by_test_id("stMain").get_by_role("button", name="Cancel").click()
    expect(page.get_by_text("Cancelled.")).to_be_visible()
    fill(page, "Samples of each", 10)
    click(page, "Run")
    expect(verdict(page)).to_contain_text("has the least mean squared error")
    legible(page, "run")
    click(page, "Browse")
    choose(page, "Measure", "log score")
    legible(page, "browse")
    choose(page, "Split by", "n")
    legible(page, "split")
    table = pd.read_csv(io.BytesIO(download(page, "Table (CSV)")))
    assert table["log_score"].tolist() == pytest.approx(
        pz.load(tmp_path / "run").table("n", measure="log_score")["log_score"].tolist()
    )
    assert b"has the best log score" in download(page, "Report")
    click(page, "Set up and run")
    expect(page.get_by_role("textbox", name="Folder")).to_have_value(str(tmp_path / "run"))
