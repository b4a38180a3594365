"""The page's jobs that need no file, in real Chromium."""

import io

import pandas as pd
import pytest
from browsing import choose, click, download, expect, fill, legible, verdict

import priorzoo as pz


def test_a_plan_and_a_campaign(page, tmp_path):
    click(page, "Plan a test")
    expect(verdict(page)).to_contain_text(f"With {pz.plan(0.05, 0.2).size:,} rows an arm")
    legible(page, "plan")
    click(page, "What lift can my rows find?")
    expect(verdict(page)).to_contain_text("With 5,000 rows an arm (10,000 in all), a lift of +26%")
    assert pd.read_csv(io.BytesIO(download(page, "The curve"))).set_index("size")["power"][5_000] == pytest.approx(
        0.8, abs=1e-3
    )

    click(page, "Simulation study")
    fill(page, "Folder", tmp_path / "run")
    fill(page, "Samples of each", 100_000)
    page.get_by_role("button", name="Run", exact=True).click()
    expect(page.get_by_text("Simulating")).to_be_visible()
    page.get_by_role("button", name="Cancel").click()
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
