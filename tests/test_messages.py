"""A remedy is data, which Python, the command line and the page each word in their own way."""

import ast
import pickle
import re
import shlex

import pytest
from support import FITS, ROOT, small_spec

import priorzoo as pz
from priorzoo.app.wording import as_control
from priorzoo.errors import message_of
from priorzoo.messages import Message, as_flag, option

DAILY = FITS / "daily_totals.csv"


def test_one_error_is_worded_for_each_reader(cli, tmp_path):
    (tmp_path / "a.csv").write_text("y\nvery likely\nunlikely\nunsure\n")
    with pytest.raises(pz.InputError) as caught:
        pz.fit("y ~ 1", tmp_path / "a.csv")
    message = message_of(pickle.loads(pickle.dumps(caught.value)))
    assert message.options == [("success", "very likely")]
    assert 'Pass success="very likely" to' in str(caught.value)
    assert 'Pass --success "very likely" to' in cli("fit", tmp_path / "a.csv", "y ~ 1").err
    assert 'Pass "very likely" in the "Counts as a yes" control to' in message.worded(as_control)


def test_a_warning_keeps_its_remedy_through_a_saved_fit_and_a_report(cli, tmp_path):
    first = cli("fit", DAILY, "clicks ~ variant", "--trials", "sent", "--out", tmp_path)
    for text in (first.err, cli("show", tmp_path).err, (tmp_path / "report.html").read_text()):
        assert "use --family betabinomial" in text
    assert pz.load(tmp_path).warnings[0].options == [("family", "betabinomial")]


@pytest.mark.parametrize("value", ["plain", "two words", "$HOME", 'a "b"', "it's", "é", "\ufdd0", '"]\ufdd1'])
def test_any_value_comes_back_from_a_shell_and_from_python(value):
    message = Message(option("success", value))
    assert shlex.split(message.worded(as_flag)) == ["--success", value]
    assert ast.literal_eval(message.removeprefix("success=")) == value


def test_only_the_command_line_writes_flags():
    for file in (ROOT / "src" / "priorzoo").rglob("*.py"):
        if file.parent.name != "cli" and file.name != "messages.py":
            assert not re.search(r"[ \"'(]--[a-z{]", file.read_text()), file


def test_an_error_in_a_spec_names_keys():
    with pytest.raises(pz.InputError, match=r'with the key data\.trials, or use family = "binomial"'):
        pz.simulate(small_spec(model={"family": "betabinomial"}), progress=False)


@pytest.mark.parametrize(("typed", "meant"), [("quasibinomial", "betabinomial"), ("quasipoisson", "negbin")])
def test_rs_quasi_families_point_to_ours(typed, meant):
    with pytest.raises(pz.InputError, match=f'use family="{meant}"'):
        pz.fit("clicks ~ variant", DAILY, family=typed)
