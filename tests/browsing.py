"""Driving the page in Chromium. A test file that imports this is skipped without Playwright."""

import os
import re

import pytest

expect = pytest.importorskip("playwright.sync_api").expect
expect.set_options(timeout=120_000)


def settle(page):
    page.wait_for_timeout(300)
    expect(page.get_by_test_id("stApp")).to_have_attribute("data-test-script-state", "notRunning")


def choose(page, label, option, *, wait=True):
    settle(page)
    menus = page.get_by_test_id("stSelectbox").or_(page.get_by_test_id("stMultiSelect"))
    menu = menus.filter(has=page.get_by_text(label, exact=True)).locator("input")
    menu.click()
    menu.fill(option)
    page.get_by_role("option", name=option, exact=True).click()
    page.mouse.click(1270, 60)  # Closes the menu.
    if wait:
        settle(page)


def fill(page, label, value):
    settle(page)
    page.get_by_role("spinbutton", name=label).or_(page.get_by_role("textbox", name=label)).fill(str(value))
    page.keyboard.press("Enter")
    settle(page)


def click(page, text):
    page.get_by_text(text, exact=True).first.click()
    settle(page)


def upload(page, path, response, treatment=None):
    page.reload()  # An earlier file's menus would still be on show while this one is read.
    page.locator("input[type=file]").set_input_files(path)
    choose(page, "Response", response)
    if treatment:
        choose(page, "Treatment", treatment)


def download(page, label):
    with page.expect_download() as started:
        page.get_by_role("button", name=label).click()
    return started.value.path().read_bytes()


def verdict(page):
    return page.get_by_test_id("stMain").get_by_test_id("stAlert").first


def legible(page, name):
    """No exponent, infinity or flag is on show, and no table is cut off. PICTURES names a folder for the view."""
    settle(page)
    if folder := os.environ.get("PICTURES"):
        page.wait_for_timeout(700)
        page.screenshot(path=f"{folder}/{name}.png")
    main = page.get_by_test_id("stMain")
    assert not re.findall(r"\de[-+]\d|\binf\b|\bnan\b|\bNone\b|(?<![\w-])--[a-z]+| in Python", main.inner_text())
    assert main.evaluate("main => [...main.querySelectorAll('table')].every(one => one.offsetWidth < main.offsetWidth)")
