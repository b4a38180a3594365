"""Questions, guardrails, charts and the ways to give numbers, in real Chromium."""

import subprocess
import sys

import pandas as pd
from browsing import choose, click, download, expect, fill, legible, upload, verdict
from support import EXPORTS

import priorzoo as pz


def colour(page):
    kinds = {"Success": "green", "Info": "blue", "Error": "red"}
    return next(name for kind, name in kinds.items() if verdict(page).get_by_test_id(f"stAlertContent{kind}").count())


def test_a_question_is_answered_with_a_button(page):
    upload(page, EXPORTS / "funnel_denominator.csv", "orders", "variant")
    expect(verdict(page)).to_contain_text("No winner can be named yet.")
    assert colour(page) == "red"
    legible(page, "question")
    click(page, "It is out of sent")
    expect(verdict(page)).to_contain_text("Send new.")
    assert colour(page) == "green"
    legible(page, "answered")
    click(page, "Over time")
    expect(page.locator(".mark-symbol.role-mark path")).to_have_count(28)
    legible(page, "over_time")


def test_a_harm_a_guardrail_and_a_list_with_no_value(page):
    upload(page, EXPORTS / "guardrail.csv", "unsubscribed", "email")
    expect(verdict(page)).to_contain_text("Is higher 'unsubscribed' better, or lower?")
    click(page, "Lower is better")
    expect(verdict(page)).to_contain_text("Keep control.")
    choose(page, "Response", "bought")
    expect(verdict(page)).to_contain_text("Send urgent.")
    choose(page, "Guardrails that must not rise", "unsubscribed")
    expect(verdict(page)).to_contain_text("Do not send urgent.")
    expect(page.get_by_test_id("stTable").nth(1)).to_contain_text("broken")
    assert colour(page) == "red"
    legible(page, "guardrail")
    click(page, "Whom to contact")
    expect(page.get_by_text("Of 14,000 on the list")).to_contain_text("urgent for 0")
    legible(page, "no_value")


def test_units_revenues_parts_and_a_cap(page):
    upload(page, EXPORTS / "store_weeks.csv", "sales", "promotion")
    expect(verdict(page)).to_contain_text("the units are 40 stores")
    assert colour(page) == "blue"
    legible(page, "stores")
    click(page, "What a row is")
    choose(page, "Count", "Each unit once")
    expect(verdict(page)).to_contain_text("sales per store,")
    legible(page, "layout")

    upload(page, EXPORTS / "two_prices.csv", "revenue", "arm")
    expect(page.get_by_test_id("stTable").nth(1)).to_contain_text("share who buy")
    legible(page, "parts")
    click(page, "More")
    fill(page, "Cap outliers", 93)
    expect(page.get_by_test_id("stTable").nth(1)).not_to_contain_text("15.0")


def test_typed_numbers_a_column_an_arm_and_a_file_an_arm(page, tmp_path):
    click(page, "Type the numbers")
    for arm, responded in ((1, 250), (2, 320)):
        fill(page, f"Responded, {arm}", responded)
        fill(page, f"Contacts, {arm}", 5_000)
    expect(verdict(page)).to_contain_text("Send B.")
    legible(page, "typed")
    click(page, "Download")
    script = [sys.executable, "-c", download(page, "Equivalent Python").decode()]
    assert subprocess.run(script, capture_output=True, text=True, check=True).stdout.startswith("Send B.")

    page.reload()
    page.locator("input[type=file]").set_input_files(EXPORTS / "wide.csv")
    click(page, "Each arm has its own columns")
    for arm, name in ((1, "control"), (2, "test")):
        choose(page, f"Response in arm {arm}", f"{name}_conversions")
        choose(page, f"Out of in arm {arm}", f"{name}_visitors")
    expect(page.get_by_test_id("stTable")).to_contain_text("14,236")
    legible(page, "wide")

    for arm, rows in pd.read_csv(EXPORTS / "fading_effect.csv").groupby("variant"):
        rows.drop(columns="variant").to_csv(tmp_path / f"{arm}.csv", index=False)
    page.reload()
    upload(page, [tmp_path / "control.csv", tmp_path / "new.csv"], "orders")
    expect(verdict(page)).to_contain_text("The lift of new has gone")
    legible(page, "files")


def test_a_prior_from_past_tests_is_saved_used_and_brought_back(page):
    click(page, "Past tests")
    click(page, "Use the synthetic history")
    expect(verdict(page)).to_contain_text("In 60 past tests")
    expect(page.get_by_text("Your campaign file")).to_be_hidden()
    legible(page, "history")
    saved = download(page, "Save it as prior.txt")
    click(page, "Plan a test with it")
    expect(verdict(page)).to_contain_text(pz.plan(0.05, 0.2, prior=saved.decode()).describe()[0])
    click(page, "Drop this prior")
    click(page, "Use a saved prior")
    fill(page, "Or paste its text", saved.decode().strip())
    expect(page.get_by_text("Prior in force")).to_contain_text("learned from 60 past tests (pasted)")
    legible(page, "plan_with_history")
