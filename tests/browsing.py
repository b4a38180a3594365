"""Driving the page in Chromium. A test file that imports this is skipped without Playwright."""

import os
import re
import time

import pytest

expect = pytest.importorskip("playwright.sync_api").expect
BackMsg = pytest.importorskip("streamlit.proto.BackMsg_pb2").BackMsg
ForwardMsg = pytest.importorskip("streamlit.proto.ForwardMsg_pb2").ForwardMsg
PATIENCE_SECONDS = 120
expect.set_options(timeout=1_000 * PATIENCE_SECONDS)

# Two frames give the page time to send what was just done, and to draw what has just arrived.
_IS_DRAWN = """async () => {
    for (const _ of [1, 2]) await new Promise(done => requestAnimationFrame(() => setTimeout(done)));
    const shown = id => [...document.querySelectorAll(`[data-testid=${id}]`)].filter(one => one.checkVisibility());
    const opening = document.getAnimations().filter(one => one.effect.getComputedTiming().endTime < Infinity);
    opening.forEach(one => one.finish());  // An expander moves what is below it, and that closes a menu.
    return !opening.some(one => one.effect.target.matches("details"))
        && !shown("stExpander").some(one => one.querySelector("details").style.height)
        && shown("stApp")[0]?.dataset.testScriptState == "notRunning"
        && !["stSkeleton", "stPendingSkeleton", "stLoadingBlockSkeleton"].flatMap(shown).length
        && shown("stVegaLiteChart").every(chart => chart.querySelector("svg.marks"));
}"""


class ScriptRuns:
    """The runs of a page's script, as its socket tells them. The page itself still looks idle just after a click."""

    def __init__(self, page):
        self.state, self.asked = "asked", 0
        page.on("request", lambda request: request.is_navigation_request() and self._ask())
        page.on("websocket", self._listen)

    def _listen(self, socket):
        socket.on("framesent", lambda frame: BackMsg.FromString(frame).HasField("rerun_script") and self._ask())
        socket.on("framereceived", lambda frame: self._receive(ForwardMsg.FromString(frame)))

    def _ask(self):
        self.state, self.asked = "asked", self.asked + 1

    def _receive(self, message):
        if message.HasField("new_session"):
            self.state = "running"
        elif message.HasField("script_finished") and self.state == "running":
            self.state = "asked" if message.script_finished == ForwardMsg.FINISHED_EARLY_FOR_RERUN else "finished"


def wait_until(page, condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        assert time.monotonic() < deadline, f"The page did not settle, and its script is {page.runs.state}"
        page.wait_for_timeout(30)  # Playwright hears the socket only while it is called.


def settle(page):
    """Wait until the script has answered all that was done, and its tables and charts are drawn."""

    def is_settled():
        before = page.runs.asked
        is_drawn = page.runs.state == "finished" and page.evaluate(_IS_DRAWN)
        return is_drawn and page.runs.asked == before

    wait_until(page, is_settled)


def choose(page, label, option, *, wait=True):
    menus = page.get_by_test_id("stSelectbox").or_(page.get_by_test_id("stMultiSelect"))
    menu = menus.filter(has=page.get_by_text(label, exact=True)).locator("input")
    menu.wait_for()
    settle(page)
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


def slide(page, label, key):
    """A slider waits a moment before it sends its value."""
    before = page.runs.asked
    page.get_by_role("slider", name=label).press(key)
    wait_until(page, lambda: page.runs.asked > before)
    settle(page)


def upload(page, path, response, treatment=None):
    """In place of any earlier file, whose menus would still be on show while this one is read."""
    settle(page)
    removers = page.get_by_test_id("stSidebar").get_by_test_id("stFileChipDeleteBtn")
    while removers.count():
        removers.first.click()
        settle(page)
    expect(page.get_by_test_id("stSidebar").get_by_text("Response", exact=True)).to_have_count(0)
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
