"""Each of the page's jobs in real Chromium, from upload to download."""

import io
import re
import subprocess
import sys
import zipfile

import pandas as pd
import pytest
from browsing import choose, click, download, expect, fill, legible, slide, upload, verdict
from support import FITS, INPUTS, reference

import priorzoo as pz


def test_the_example_from_its_verdict_to_a_list(page, tmp_path):
    click(page, "Use the synthetic example")
    expect(verdict(page)).to_contain_text("Send discount.")
    expect(verdict(page)).to_contain_text("where customer = new, free shipping beats it")
    legible(page, "analyse")
    arms = page.get_by_test_id("stTable").first.bounding_box()
    assert arms["y"] + arms["height"] < 800
    page.locator(".mark-symbol.role-mark path").first.hover(force=True)
    expect(page.locator("#vg-tooltip-element")).to_contain_text(re.compile(r"discount.*\d%", re.DOTALL))
    page.get_by_test_id("stMain").get_by_text("Segments", exact=True).click()
    expect(page.get_by_test_id("stTable")).to_contain_text("customer = lapsed")
    expect(page.locator(".role-legend-label")).to_have_text(["none", "discount", "free shipping"])
    legible(page, "segments")

    click(page, "Whom to contact")
    fill(page, "Value of one more bought", 20)
    expect(verdict(page)).to_contain_text("On held-out rows")
    for offer in ("discount", "free shipping"):
        fill(page, f"Cost of {offer}", 0.5)
    expect(verdict(page)).to_contain_text("clearly better than discount for everyone")
    legible(page, "target")
    (tmp_path / "list.csv").write_text("id;customer\n007;new\n008;loyal\n009;lapsed\n010;\n")
    page.get_by_test_id("stMain").locator("input[type=file]").set_input_files(tmp_path / "list.csv")
    expect(page.get_by_text("Of 3 on the list")).to_be_visible()
    page.get_by_text("most profitable rows").scroll_into_view_if_needed()
    legible(page, "list")
    chosen = pd.read_csv(io.BytesIO(download(page, "The list, with")), dtype=str, keep_default_na=False)
    assert chosen[["id", "send"]].values.tolist() == [
        ["007", "free shipping"],
        ["008", "none"],
        ["009", "discount"],
        ["010", ""],
    ]

    click(page, "Compare priors")
    expect(verdict(page)).to_contain_text("The verdict is the same")
    legible(page, "priors")
    click(page, "Whom to contact")
    expect(page.get_by_role("spinbutton", name="Cost of discount")).to_have_value("0.5")


def test_a_french_export_to_its_report_and_script(page):
    upload(page, INPUTS / "excel_fr.csv", "réponse", "offre")
    choose(page, "Covariates", "prime annuelle")
    test = pz.experiment(INPUTS / "clean.csv", "réponse", "offre", covariates=["prime annuelle"], seed=1)
    expect(verdict(page)).to_contain_text(test.verdict().splitlines()[1])
    click(page, "Download")
    table = pd.read_csv(io.BytesIO(zipfile.ZipFile(io.BytesIO(download(page, "Tables"))).read("arms.csv")))
    assert table["mean"].tolist() == pytest.approx(test.arms()["mean"].tolist())
    assert test.verdict().splitlines()[0] in download(page, "Report").decode().partition("<figure")[0]
    script = [sys.executable, "-c", download(page, "Equivalent Python").decode()]
    assert test.verdict() in subprocess.run(script, cwd=INPUTS, capture_output=True, text=True, check=True).stdout
    click(page, "Model and sampler")
    expect(page.get_by_text("The sampler has converged")).to_be_visible()
    legible(page, "details")
    click(page, "Compare priors")
    click(page, "The coefficients")
    expect(page.get_by_text("depends on the prior").first).to_be_visible()
    legible(page, "coefficients")
    click(page, "Which prior suits these rows?")
    slide(page, "Simulations for each", "ArrowLeft")
    click(page, "Ask for advice")
    expect(page.get_by_text("at every effect size").first).to_be_visible()
    legible(page, "advice")


def test_files_that_invite_a_wrong_answer(page):
    upload(page, FITS / "numbered_variants.csv", "clicks", "variant")
    expect(verdict(page)).to_contain_text("Send 2.")

    upload(page, FITS / "daily_totals.csv", "clicks", "variant")
    expect(verdict(page)).to_contain_text("too early to say")
    legible(page, "daily")

    upload(page, FITS / "lower_is_better.csv", "unsubscribes", "variant")
    click(page, "Lower is better")
    expect(verdict(page)).to_contain_text("Keep Old.")

    upload(page, FITS / "revenue.csv", "spend", "offer")
    expect(verdict(page)).to_contain_text("spend per contact")
    legible(page, "revenue")

    upload(page, FITS / "list_like_levels.csv", "clicks", "offer")
    expect(verdict(page)).to_contain_text("chance")
    main = page.get_by_test_id("stMain")
    shown = main.get_by_test_id("stTable").first.inner_text().replace("\u2060", "")
    assert all(level in shown for level in pd.read_csv(FITS / "list_like_levels.csv")["offer"])
    assert not main.locator("li, blockquote, hr").count()

    upload(page, FITS / "control_sorts_last.csv", "clicks", "variant")
    choose(page, "Prior", "A range of plausible lifts")
    fill(page, "From, in %", 50)
    expect(verdict(page)).to_contain_text('"Plausible lifts" is two relative lifts')
    fill(page, "To, in %", 200)
    expect(verdict(page)).to_contain_text("Send banner.")
    expect(verdict(page)).to_contain_text("depends on the prior")


def test_a_faulty_file_and_a_typed_formula(page, tmp_path):
    rows = (f"{k % 3 % 2},{'**b**' if k % 2 else 'none'},{'ten' if k == 7 else k},{k % 5}\n" for k in range(40))
    (tmp_path / "odd.csv").write_text("y,offer,age,visits\n" + "".join(rows))
    upload(page, tmp_path / "odd.csv", "y", "offer")
    expect(verdict(page)).to_contain_text("With **b**, the y rate")
    click(page, "More")
    fill(page, "Formula", "~ offer * age")
    expect(verdict(page)).to_contain_text("line 9")
    fill(page, "Formula", "~ offer * visits")
    click(page, "Model and sampler")
    expect(page.get_by_test_id("stTable")).to_contain_text(":visits")


def test_hillstroms_revenue(page, shared_data):
    upload(page, shared_data("hillstrom.csv"), "spend", "segment")
    lift = float(re.search(r"Mens E-Mail, spend per contact.*?change of \+([\d.]+)", verdict(page).inner_text())[1])
    expected = reference("r_values")["hillstrom_spend"]["Mens E-Mail"]
    assert abs(lift - expected["lift"]) < expected["se"] / 2
    choose(page, "Segments", "mens")
    click(page, "Whom to contact")
    fill(page, "Value of one more spend", 0.3)
    fill(page, "Budget", 500)
    for offer in ("Mens E-Mail", "Womens E-Mail"):
        fill(page, re.compile(f"^Cost of {offer}"), 0.05)
    expect(page.get_by_text("Of 64,000 on the list")).to_contain_text("That costs 500,")
    legible(page, "hillstrom")
    assert (pd.read_csv(io.BytesIO(download(page, "The list, with")))["send"] != "No E-Mail").sum() == 10_000


def test_a_list_with_no_treatment_is_scored(page, tmp_path):
    pz.example("insurance").drop(columns="incentive").to_csv(tmp_path / "rows.csv", index=False)
    upload(page, tmp_path / "rows.csv", "quoted")
    click(page, "There is no treatment: score the rows")
    expect(verdict(page)).to_contain_text("Contact the highest scores first")
    legible(page, "scores")
    click(page, "Whom to contact")
    fill(page, "Value of one more quoted", 10)
    fill(page, "Cost of a contact", 1)
    chosen = pd.read_csv(io.BytesIO(download(page, "The list, with")))
    assert ((chosen["score"] > 0.1) == (chosen["send"] == "yes")).all() and chosen["rank"].nunique() == 4_000
