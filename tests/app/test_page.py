"""The whole page below the browser: past tests, the prior in force, daily looks and plans."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import priorzoo as pz
from priorzoo.app.wording import CONTROLS, VIEWS, as_control
from priorzoo.messages import Option
from priorzoo.priors.parse import parse
from priorzoo.priors.registry import PRIORS

AppTest = pytest.importorskip("streamlit.testing.v1").AppTest
dataframe_util = pytest.importorskip("streamlit.dataframe_util")
SAVED = "learned(scales=[0.05, 0.3], weights=[0.9, 0.1], link='logit', tests=12)"
ARMS = {"Control": (250, 5_000), "B": (320, 5_000)}


class Page:
    """A visit, driven by the labels that a user sees."""

    def __init__(self):
        self.app = AppTest.from_string("from priorzoo.app.layout import main\nmain()", default_timeout=600).run()

    def find(self, kind, label, place=None):
        return next(one for one in getattr(place or self.app, kind) if one.label.startswith(label))

    def run(self):
        assert not self.app.run().exception
        return self

    def set(self, kind, label, value, place=None):
        self.find(kind, label, place).set_value(value)
        return self.run()

    def click(self, label):
        return self.set("button", label, True)

    def open(self, tab):
        next(one for one in self.app.button_group if tab in one.options).set_value(tab)
        return self.run()

    def upload(self, label, content, name="past.csv"):
        content = content.to_csv(index=False).encode() if isinstance(content, pd.DataFrame) else content
        return self.set("file_uploader", label, (name, content, "text/plain"))

    def type_numbers(self, arms):
        self.set("toggle", "Type the numbers", True)
        for k, (responded, contacts) in enumerate(arms.values(), 1):
            self.find("number_input", f"Responded, {k}").set_value(responded)
            self.find("number_input", f"Contacts, {k}").set_value(contacts)
        return self.run()

    @property
    def text(self):
        kinds = ("subheader", "markdown", "success", "info", "warning", "error", "caption")
        shown = "\n".join(one.value for kind in kinds for one in getattr(self.app.main, kind))
        return re.sub(r"\\(.)|\u2060", r"\1", shown)


@pytest.fixture
def visit(monkeypatch):
    monkeypatch.setattr("priorzoo.app.layout._freeze_libraries", lambda: None)
    monkeypatch.setattr("priorzoo.app.views.history.png", lambda figure: np.zeros((1, 1)))
    monkeypatch.setattr("priorzoo.plot", lambda *_: None)
    return Page()


def test_a_saved_prior_is_in_force_for_verdicts_and_plans_until_it_is_dropped(visit):
    learned, default = (pz.experiment(arms=ARMS, prior=one, seed=1).verdict().splitlines()[1] for one in (SAVED, None))
    assert default in visit.type_numbers(ARMS).text and 'with the "Past tests" tab' in visit.text
    for wrong in (SAVED[:30], "normal(scale=1)"):
        assert "not a saved prior" in visit.set("text_input", "Or paste", wrong).text and default in visit.text
    visit.set("text_input", "Or paste", "").upload("Your prior.txt", SAVED.encode("utf-16"), "*mine*.txt")
    assert learned != default and learned in visit.text
    assert "12 past tests (*mine*.txt)" in visit.text and r"\*mine\*" in visit.app.main.markdown[0].value
    assert pz.plan(0.05, 0.2, prior=SAVED).describe()[0] in visit.open("Plan a test").text
    assert f"Chance of success: {pz.plan(0.05, 0.2, prior=SAVED).assurance:.1%}" in visit.text
    assert "open-minded default" in visit.click("Drop this prior").text and "Chance of success:" not in visit.text
    assert default in visit.open("Analyse a test").text


def test_a_question_on_a_history_is_answered_with_a_button(visit):
    history = pz.example("history").head(20).rename(columns={"orders": "refunds"})
    assert "better, or lower?" in visit.open("Past tests").upload("Your past tests", history).text
    assert "it lowers the metric" in visit.click("Lower is better").text and "better, or lower?" not in visit.text
    visit.click("Plan a test with it").open("Past tests")
    assert "(refunds, in past.csv)" in visit.text and "is not the one shown" not in visit.text
    visit.set("selectbox", "Control", "No control: the arms are rivals")
    assert "No arm is a control" in visit.text and "is not the one shown" in visit.text


def test_estimates_in_doubtful_units_name_the_menu_that_settles_them(visit):
    reported = pd.DataFrame({"lift": [4, -2, 11, 1, -5, 3], "se": [3, 3, 5, 2, 4, 3]})
    visit.open("Past tests").upload("Your past tests", reported)
    assert '"Percentages: 5 is +5%" in the "Measure" control' in visit.text
    prior = pz.learn_prior(reported, estimate="lift", standard_error="se", measure="percent_lift", seed=1)
    assert prior.verdict().splitlines()[0] in visit.set("selectbox", "Measure", "percent_lift").text
    assert visit.open("Download").app.code[0].value == str(prior)


def test_a_test_that_is_read_every_day_says_whether_to_stop(visit):
    visit.type_numbers({"Control": (2_500, 50_000), "B": (2_510, 50_000)})
    assert 'as it runs, set "Read every day".' in visit.text and "decision" not in visit.text
    assert "decision: go on" in visit.set("toggle", "Read every day", True).text
    assert "decision: stop" in visit.set("number_input", "Smallest lift", 20.0).text and "by 20% or more" in visit.text
    assert 'as "Plausible lifts" or "Prior"' in visit.text


def test_an_interval_with_no_bounds_is_drawn_open(visit):
    days = pd.DataFrame({"day": [1, 1, 2, 2], "variant": ["control", "new"] * 2, "revenue": [950.5, 1200, 1010, 1130]})
    visit.upload("Your campaign file", days).set("selectbox", "Response", "revenue")
    visit.set("selectbox", "Treatment", "variant").set("toggle", "Read every day", True)
    assert "A dashed line" in visit.text
    assert visit.app.table[0].value["95% interval"].tolist() == ["", "too few data yet"]
    chart = visit.app.get("vega_lite_chart")[0].proto
    row = dataframe_util.convert_arrow_bytes_to_pandas_df(chart.data.data).iloc[0]
    low, high = json.loads(chart.spec)["layer"][1]["layer"][0]["encoding"]["x"]["scale"]["domain"]
    assert row["is_open"] and row["lower"] == low < min(row["value"], 0) and row["upper"] == high > row["value"]


def test_plans_for_daily_looks_and_for_an_audience(visit):
    visit.open("Plan a test").set("toggle", "Read every day", True)
    expected = pz.plan(0.05, 0.2, sequential=True).stopping()["expected_size"]
    shown = visit.app.table[0].value.set_index("the test").loc["average rows an arm"]
    assert [re.sub(r"\D", "", cell) for cell in shown] == [f"{size:.0f}" for size in expected]
    assert "far too wide to say" in visit.set("radio", "Question", "What size earns most?").text
    visit.set("selectbox", "Prior", "A range of plausible lifts")
    assert pz.plan(0.05, audience=100_000, plausible_lift=(-0.2, 0.3)).describe()[0] in visit.text
    assert "plausible lifts from -20% to +30%" in visit.text
    assert "open-minded default" in visit.click("Drop this prior").text
    for name in ("mixture", "spike_and_slab"):
        assert f"Prior in force: **{name}(" in visit.set("selectbox", "Prior", name).text
        assert bool(visit.app.error) == (name == "spike_and_slab")


@pytest.mark.parametrize("name", PRIORS)
def test_the_settings_that_the_menu_starts_from_can_be_read(name):
    assert parse(parse(name).label).label == parse(name).label


def test_the_options_of_histories_and_daily_looks_are_named_as_controls():
    folder = Path(pz.__file__).parent / "experiments"
    files = [*folder.glob("history/*.py"), *folder.glob("sequential*.py"), folder / "planning" / "wording.py"]
    named = {name for file in files for name in re.findall(r"option\(['\"](\w+)", file.read_text())}
    assert named - CONTROLS.keys() == {"learn_prior"} and as_control(Option("learn_prior")).split('"')[1] in VIEWS
