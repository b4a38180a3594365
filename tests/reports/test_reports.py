import csv
import io
import json
import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt
from support import FITS, small_spec, synthetic

import priorzoo as pz
from priorzoo.reports.plots.canvas import png
from priorzoo.reports.tables import markdown_text, render

HOSTILE = [
    "=SUM(A1)",
    "+1 offer",
    "@home",
    "<b>x</b>",
    "a|b",
    "$x^2$ & 5%",
    r"\input{a}",
    "[a](b)",
    "*b*_c_",
    "`c`",
    "www.a.example",
    "![i](j)",
]
TABLE = pd.DataFrame({"=name": HOSTILE, "value": np.linspace(-1.5, 1, len(HOSTILE))})


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts, self.sources = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def test_csv_has_no_live_formula_and_keeps_numbers():
    rows = list(csv.reader(io.StringIO(render(TABLE, "csv"))))
    assert [row[0] for row in rows[:5]] == ["'=name", "'=SUM(A1)", "'+1 offer", "'@home", "<b>x</b>"]
    assert [float(row[1]) for row in rows[1:]] == TABLE["value"].tolist()


def test_markdown_shows_text_as_it_is():
    page = Page(MarkdownIt().enable("table").render(render(TABLE, "markdown")))
    assert page.tags == {"table", "thead", "tbody", "tr", "th", "td"} and set(HOSTILE) <= set(page.texts)


@pytest.mark.parametrize("level", [*pd.read_csv(FITS / "list_like_levels.csv")["offer"], "---", "# 1", "2) b"])
def test_a_level_that_opens_a_line_of_markdown_stays_text(level):
    page = Page(MarkdownIt().render(markdown_text(level)))
    assert page.tags == {"p"} and page.texts[0] == level


def test_latex_escapes_every_special_character():
    text = render(TABLE, "latex")
    assert r"\$x\textasciicircum{}2\$ \& 5\%" in text and r"\input" not in text
    assert all(len(re.findall(r"(?<!\\)&", line)) == 1 for line in text.splitlines() if line.endswith(r"\\"))


def test_json_is_strict_and_the_terminal_gets_no_control_codes():
    table = pd.DataFrame({"name": ["a\x1b[2J\nb"], "x": [np.inf], "y": [np.nan]})
    assert json.loads(render(table, "json")) == [{"name": "a\x1b[2J\nb", "x": None, "y": None}]
    assert "\x1b" not in render(table, "table") and len(render(table, "table").splitlines()) == 2


def test_a_report_is_self_contained_and_keeps_levels_as_text(tmp_path):
    rng = np.random.default_rng(0)
    levels = ["<script>x</script>", r"$\frac$", "plain"]
    fit = pz.fit(
        "y ~ `<i>offer`", {"<i>offer": rng.choice(levels, 200), "y": rng.integers(2, size=200)}, draws=300, seed=1
    )
    page = Page(pz.report(fit, tmp_path / "report.html", treatment="<i>offer").read_text())
    assert not {"script", "i", "link"} & page.tags and set(levels) <= set(page.texts)
    assert len(page.sources) == 7 and all(source.startswith("data:image/png") for source in page.sources)
    assert not {"script", "i"} & Page(fit._repr_html_()).tags and "table" in Page(fit._repr_html_()).tags


def test_every_other_result_has_a_report_and_a_notebook_view(tmp_path):
    frame, options = synthetic("poisson")
    options |= {"family": "poisson"}
    results = [
        (pz.fit("y ~ a", frame, draws=200, seed=1, **options), 6),
        (pz.compare("y ~ a", frame, draws=200, seed=1, **options), 2),
        (pz.glm("y ~ a + b", frame, **options), 3),
        (pz.advise("y ~ a", frame, replicates=5, progress=False, **options), 1),
        (pz.simulate(small_spec(), progress=False), 6),
    ]
    for result, plots in results:
        assert len(Page(pz.report(result, tmp_path / "report.html").read_text()).sources) == plots
        assert "table" in Page(result._repr_html_()).tags


def test_the_forest_draws_each_priors_interval_on_its_own_row():
    priors = ["student", "normal(variance=0.01)", "mle"]
    comparison = pz.compare("quoted ~ years", pz.example("insurance"), priors=priors, draws=300, seed=1)
    (first, axis), rows = pz.plot(comparison).axes, comparison.summary().xs("years", level="term")
    assert axis.get_title() == "years" and [label.get_text() for label in first.get_yticklabels()] == priors
    np.testing.assert_allclose(
        [line.get_xydata() for line in axis.lines[:3]],
        [[(row.lower, k), (row.upper, k)] for k, row in enumerate(rows.itertuples())],
    )
    np.testing.assert_allclose([points.get_offsets()[0, 0] for points in axis.collections], rows["estimate"])


def test_a_heavy_tailed_prior_is_drawn_at_its_true_height_beside_the_posterior():
    fit = pz.fit("quoted ~ years", pz.example("insurance"), prior="cauchy", scaling="none", seed=1)
    prior, posterior = (line.get_xydata() for line in pz.plot(fit, "prior_posterior").axes[1].lines)
    # The sample's own share between the curve's ends has a binomial error of 0.003.
    share = np.diff(np.arctan(prior[[0, -1], 0] / 2.5)).item() / np.pi
    assert np.trapezoid(prior[:, 1], prior[:, 0]) == pytest.approx(share, abs=0.012) and share < 0.9
    estimate, sd = fit.summary().loc["years", ["estimate", "sd"]]
    assert abs(np.average(posterior[:, 0], weights=posterior[:, 1]) - estimate) < 0.05 * sd


def test_plots_draw_the_tables_numbers():
    fit = pz.fit("quoted ~ incentive + years", pz.example("insurance"), draws=300, seed=1)
    figure = pz.plot(fit, "lift", treatment="incentive")
    np.testing.assert_allclose(figure.axes[0].lines[0].get_xdata(), 100 * fit.lift("incentive")["lift"].dropna())
    counts = pz.fit("triplets ~ x", pz.example("triplets"), family="poisson", draws=300, seed=1)
    paths = pz.plot(counts, "outliers", row=2)
    np.testing.assert_allclose(paths.axes[1].lines[1].get_ydata(), counts.outlier_path(2).xs("mle", level=1)["x"])
    priors = pz.plot(["normal", pz.Gumbel()])
    assert priors.axes[0].lines[0].get_ydata().max() == pytest.approx((2 * np.pi * 3.125) ** -0.5, rel=1e-3)
    assert all(png(one).startswith(b"\x89PNG") for one in (figure, paths, priors))
    with pytest.raises(pz.InputError, match="Did you mean 'trace'"):
        pz.plot(fit, "traces")
    with pytest.raises(pz.InputError, match="treatment"):
        pz.plot(fit, "lift")


def test_csv_is_what_pandas_writes():
    rng, count = np.random.default_rng(0), 300
    texts = np.resize(np.array(["a", "-1.5", "", None, 'say "x", y', "é", "two\nlines"], object), count)
    columns = {
        "any size": rng.normal(size=count) * 10.0 ** rng.integers(-12, 22, count),
        "special": np.resize([0.0, -0.0, 1.0, np.nan, np.inf, 1e-4, 5e8 + 0.5], count),
        "text": pd.array(texts, "string"),
        "objects": pd.Series(texts, dtype=object),
        "whole": np.arange(count),
        "gaps": pd.array(np.resize([2**60, None], count), "Int64"),
        "flags": np.arange(count) % 2 == 0,
        "dates": pd.date_range("2020", periods=count),
    }
    for table in (pd.DataFrame(columns), pd.DataFrame(columns)[["special"]], pd.DataFrame(columns)[:0]):
        assert render(table, "csv") == table.to_csv(index=False, lineterminator="\n")
