"""The project as a whole: its dependencies, public names, stored formats, examples and manual."""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib

import pandas as pd
import pytest
import yaml
from packaging.requirements import Requirement
from support import HERE, ROOT

import priorzoo as pz
from priorzoo.priors.registry import POSITIVE, PRIORS
from scripts import prior_pictures, tutorials

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIALS = sorted((ROOT / "docs" / "tutorials").glob("*.md"))
API = sorted((ROOT / "docs" / "api").glob("*.md"))
FITS, CAMPAIGNS = (
    sorted(path.parent for path in (HERE / "fixtures").glob(f"format-*/{name}")) for name in ("fit.nc", "campaign")
)


def test_environment_yml_lists_the_dependencies_of_pyproject():
    listed = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    everywhere = [one for one in PROJECT["dependencies"] if Requirement(one).marker is None]
    assert listed == [f"python{PROJECT['requires-python']}", *everywhere, "pip", {"pip": ["--editable ."]}]


@pytest.mark.parametrize(
    ("system", "machine", "python", "has_wheel"),
    [
        ("linux", "x86_64", "3.12", True),
        ("linux", "aarch64", "3.14", True),
        ("darwin", "arm64", "3.13", True),
        ("darwin", "x86_64", "3.12", True),
        ("win32", "AMD64", "3.14", True),
        ("win32", "ARM64", "3.14", False),
        ("linux", "ppc64le", "3.12", False),
        ("linux", "x86_64", "3.15", False),
    ],
)
def test_nutpie_is_required_only_where_it_has_wheels(system, machine, python, has_wheel):
    (nutpie,) = (one for one in map(Requirement, PROJECT["dependencies"]) if one.name == "nutpie")
    platform = {"sys_platform": system, "platform_machine": machine, "python_version": python}
    assert nutpie.marker.evaluate(platform) == has_wheel


def test_every_library_that_the_source_imports_is_declared():
    extras = PROJECT["optional-dependencies"]
    declared = {Requirement(one).name for one in PROJECT["dependencies"] + extras["app"] + extras["cluster"]}
    source = "\n".join(file.read_text(encoding="utf-8") for file in (ROOT / "src").rglob("*.py"))
    imported = {"".join(names) for names in re.findall(r"^ *(?:import (\w+)|from (\w+)[\w.]* import )", source, re.M)}
    libraries = {name.replace("_", "-") for name in imported - sys.stdlib_module_names - {"priorzoo"}}
    parts_of_others = {"arviz-base", "cloudpickle", "cycler", "pytensor"}  # Of ArviZ, Dask, matplotlib and PyMC.
    assert libraries - declared == parts_of_others | {"IPython"}  # That is imported only within a notebook.


def test_every_public_name_loads_and_is_in_the_manual():
    manual = "".join(page.read_text() for page in PAGES)
    for name in pz.__all__:
        assert getattr(pz, name).__name__ == name and getattr(pz, name).__doc__
        assert re.search(rf"(pz\.|`){name}\b", manual), name


def test_the_api_reference_has_each_public_name_once():
    text = "".join(page.read_text() for page in API)
    assert sorted(re.findall(r"^\.\. auto\w+:: priorzoo\.(\w+)$", text, re.MULTILINE)) == sorted(pz.__all__)


@pytest.mark.parametrize("name", PRIORS | POSITIVE)
def test_a_prior_has_a_section_with_its_density_and_picture(name):
    text = "".join((ROOT / "docs" / page).read_text() for page in ("priors.md", "shrinkage.md"))
    picture = f"images/priors/{name}.png"
    (section,) = (one for one in re.split(r"^#+ ", text, flags=re.MULTILINE) if f"]({picture})" in one)
    assert re.search(rf"`{name}\b", section) and "\n$$\np(" in section
    assert (ROOT / "docs" / picture).exists() and name in prior_pictures.PICTURES


def test_make_says_what_to_install_where_no_python_will_do(tmp_path):
    done = subprocess.run(
        [shutil.which("sh"), ROOT / "scripts" / "find-python.sh"],
        env={"PATH": str(tmp_path), "HOME": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1 and "pyenv install 3.12" in done.stderr


@pytest.mark.parametrize("stored", FITS, ids=lambda folder: folder.name)
def test_a_saved_fit_opens_whole(stored):
    fit = pz.load(stored / "fit.nc")
    for name, table in (
        ("summary", fit.summary()),
        ("lift", fit.lift("incentive")),
        ("predictions", fit.predict(pz.example("insurance")[:3])),
    ):
        released = pd.read_csv(stored / f"{name}.csv", index_col=0)
        pd.testing.assert_frame_equal(table.iloc[:, : released.shape[1]], released, check_names=False)
    assert fit.prior == pz.Laplace(variance=2) and fit.idata["posterior"]["beta"].shape == (2, 50, 5)


@pytest.mark.parametrize("stored", CAMPAIGNS, ids=lambda folder: folder.name)
def test_a_saved_campaign_opens_whole_and_resumes(stored, tmp_path):
    campaign = pz.load(stored / "campaign")
    expected = pd.read_csv(stored / "ranking.csv")
    pd.testing.assert_frame_equal(
        campaign.table()[["estimator", "mse", "mse_mcse", "coverage"]],
        expected[["estimator", "mse", "mse_mcse", "coverage"]],
    )
    estimates = campaign.dataset()["estimate"].sel(scenario=1, replicate=2, estimator="mle")
    assert campaign.fit(1, 2, "mle").summary()["estimate"].tolist() == pytest.approx(estimates.values, abs=1e-6)
    folder = shutil.copytree(stored / "campaign", tmp_path / "copy")
    longer = pz.simulate(stored / "study.toml", folder, replicates=6, progress=False)
    assert longer.dataset().isel(replicate=slice(4)).equals(campaign.dataset())


@pytest.mark.parametrize(("version", "name"), [(2, "frequency"), (2, "group"), (3, "learned")])
def test_what_a_format_added_to_a_fit_opens_whole(version, name):
    stored = HERE / "fixtures" / f"format-{version}"
    fit = pz.load(stored / f"{name}.nc")
    for kind, table in (("summary", fit.summary()), ("predictions", fit.predict())):
        released = pd.read_csv(stored / f"{name}_{kind}.csv", index_col=0)
        pd.testing.assert_frame_equal(table.iloc[:, : released.shape[1]], released, check_names=False)
    new = fit.predict(pd.read_csv(stored / "counts.csv", index_col=0))
    pd.testing.assert_frame_equal(new, fit.predict())


@pytest.mark.parametrize("name", ["predicting", "real"])
def test_what_format_3_added_to_a_campaign_opens_whole_and_extends(name, tmp_path):
    stored = HERE / "fixtures" / "format-3"
    campaign, released = pz.load(stored / name), pd.read_csv(stored / f"{name}_ranking.csv").select_dtypes("number")
    pd.testing.assert_frame_equal(campaign.table()[released.columns].astype(float), released.astype(float))
    assert campaign.fit(0, 1, campaign.estimators.index[0], draws=20).n_rows == len(campaign.sample(0, 1)) == 40
    longer = pz.simulate(stored / f"{name}.toml", shutil.copytree(stored / name, tmp_path / name), replicates=3)
    assert longer.dataset().isel(replicate=slice(campaign.replicates)).equals(campaign.dataset())


def test_what_format_4_added_to_a_campaign_opens_whole_and_extends(tmp_path):
    stored = HERE / "fixtures" / "format-4"
    campaign = pz.load(stored / "estimating")
    released = pd.read_csv(stored / "estimating_ranking.csv").select_dtypes("number").astype(float)
    pd.testing.assert_frame_equal(campaign.table("coefficient")[released.columns].astype(float), released)
    assert campaign.sbc(where={"coefficient": "spread"})["samples"].tolist() == [4, 0]
    folder = shutil.copytree(stored / "estimating", tmp_path / "copy")
    longer = pz.simulate(stored / "estimating.toml", folder, replicates=3)
    assert longer.dataset().isel(replicate=slice(2)).equals(campaign.dataset())


def test_an_older_campaign_gains_no_measure_that_its_samples_lack(tmp_path):
    stored = HERE / "fixtures" / "format-3"
    folder = shutil.copytree(stored / "predicting", tmp_path / "copy")
    with pytest.raises(pz.InputError, match="was not stored by the release"):
        pz.simulate(stored / "predicting.toml", folder, measure="calibration_in_the_large")


def test_the_group_effects_of_format_3_open_whole():
    stored = HERE / "fixtures" / "format-3"
    released = pd.read_csv(stored / "learned_groups.csv", dtype={"level": str}).set_index(["term", "level"])
    pd.testing.assert_frame_equal(pz.load(stored / "learned.nc").group_effects()[released.columns], released)


@pytest.mark.parametrize(
    ("name", "printed", "written"),
    [
        ("insurance", "posterior standard deviations", "insurance.html"),
        ("fish", "BF01 = 4.5607e-240", "fish_outliers.png"),
    ],
)
def test_the_examples_run(name, printed, written, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    assert printed in capsys.readouterr().out and (tmp_path / written).stat().st_size > 10_000


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_code_runs(page, tmp_path, monkeypatch, cli):
    """Blocks marked python and sh run in order, and a toml block is the file that its first line names.

    A text block is an excerpt of what the last command printed.
    """
    monkeypatch.setenv("COLUMNS", "100")
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(), {}
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "python":
            exec(compile(code, os.fspath(page), "exec"), names)
        elif language == "toml":
            (tmp_path / code.splitlines()[0].lstrip("# ")).write_text(code)
        for line in code.replace("\\\n", " ").splitlines() if language == "sh" else ():
            program, *arguments = shlex.split(line, comments=True)
            if program == "make":
                assert f"\n{arguments[0]}:" in (ROOT / "Makefile").read_text()
            else:
                result = cli(*arguments)
                assert program == "priorzoo" and result.code == 0 and result.out, (line, result.err)
        for line in code.splitlines() if language == "text" else ():
            assert any(same_output(printed, line) for printed in result.out.splitlines()), line


@pytest.mark.parametrize("page", PAGES + TUTORIALS + API, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_the_manuals_links_hold(page):
    """As GitHub reads them. The site's build leaves out the README, and accepts some links that only Sphinx follows."""
    for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles], (file, anchor)


def same_output(found, shown):
    """The same words. Another processor rounds differently, and so draws other chains: its figures are only close."""
    number = re.compile(r"[-+]?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?")
    ours, theirs = ([float(one.replace(",", "")) for one in number.findall(text)] for text in (found, shown))
    same_words = number.sub("#", found).split() == number.sub("#", shown).split()
    return same_words and ours == pytest.approx(theirs, rel=0.15, abs=0.03)


@pytest.mark.filterwarnings("error::priorzoo.errors.PriorzooWarning")
@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.name)
def test_a_tutorial_prints_what_it_shows_and_its_notebook_is_the_same(page, tmp_path):
    (tmp_path / "images").mkdir(), (tmp_path / "tutorials").mkdir()
    text = page.read_text()
    for found, shown in zip(tutorials.run(text, tmp_path / "tutorials").splitlines(), text.splitlines(), strict=True):
        assert same_output(found, shown), found
    assert page.with_suffix(".ipynb").read_text() == tutorials.notebook(text)
