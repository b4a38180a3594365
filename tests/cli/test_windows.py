"""What Windows does to the command line, imitated on any system."""

import io
import os
import re
import shutil
import sys
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
import typer
from support import INPUTS, ROOT

import priorzoo as pz
from priorzoo import files
from priorzoo.cli import commands, main

ROWS = "arm,y,n\ncafé,30,500\n東京,60,500\n"
SPEC = """
replicates = 2
data = {n = 30, covariates = [{name = "x", distribution = "normal"}]}
coefficients = {Intercept = 0, x = 1}
estimators = [{method = "mle"}]
"""
MODEL = (INPUTS / "separated.csv", "y ~ x")
WITH_OUT = {
    "fit": (*MODEL, "--method", "map", "--show", "fitted", "--predict", MODEL[0]),
    "show": ("saved.nc", "--show", "fitted"),
    "compare": (*MODEL, "--method", "map", "--prior", "normal", "--prior", "gelman"),
    "advise": (*MODEL, "--replicates", 2, "--effect", 1, "--prior", "normal", "--prior", "gelman"),
    "glm": ("fish", "species ~ log(area)", "--family", "poisson", "--folds", 2),
    "experiment": ("--arm", "A=30/500", "--arm", "B=60/500"),
    "learn": ("history", "--test", "test", "--response", "orders", "--treatment", "arm"),
    "table": ("campaign",),
    "simulate": ("spec.toml",),
}


@pytest.fixture
def home(tmp_path, monkeypatch):
    """The working directory is another, empty one."""
    for name in ("home", "work"):
        (tmp_path / name).mkdir()
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path / "work")
    return tmp_path / "home"


@pytest.fixture
def windows_cli(monkeypatch, capsys):
    """Typer expands only what it takes from sys.argv itself, and only on Windows."""
    monkeypatch.setattr("typer.core.os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr("priorzoo.cli.gc", SimpleNamespace(set_threshold=int, freeze=int))

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["priorzoo", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        assert stop.value.code == 0, capsys.readouterr().err
        return capsys.readouterr().out

    return run


@pytest.fixture
def plain_reports(monkeypatch):
    """Plots take most of the time of --out."""
    monkeypatch.setattr("priorzoo.reports.html.page", lambda *_: "<html>")


def test_arguments_that_are_no_paths_arrive_as_typed(windows_cli, home, monkeypatch):
    received = {}

    def record(*_, **options):
        received.update(options)
        raise typer.Exit

    monkeypatch.setattr(pz, "experiment", record)
    monkeypatch.setattr("priorzoo.cli.options.table_in", lambda _, **reading: received.update(reading))
    monkeypatch.setenv("SHARE", "expanded")
    Path("bystander").touch()
    typed = {"formula": "~ offer * age", "sheet": "*", "control": "~", "response": "%SHARE% $SHARE", "unit": "by*"}
    windows_cli("experiment", "book.xlsx", *(part for name in typed for part in (f"--{name}", typed[name])))
    assert {name: received[name] for name in typed} == typed


def test_wildcards_stack_the_files_of_an_experiment(windows_cli, home):
    (home / "test [2]").mkdir()
    for name, yes in (("b", 60), ("a", 30), ("~$a", 0)):
        (home / "test [2]" / f"{name}.csv").write_text(f"y,n\n{yes},500\n")
    options = ("--response", "y", "--trials", "n", "--seed", 1, "--format", "csv")
    named = windows_cli("experiment", "~/test [2]/a.csv", "~/test [2]/b.csv", *options)
    assert windows_cli("experiment", "~/test [2]/*.csv", *options) == named


def test_a_tilde_means_home_in_every_kind_of_path(windows_cli, home, plain_reports):
    shutil.copy(MODEL[0], home / "rows.csv")
    (home / "spec.toml").write_text(SPEC)
    windows_cli("fit", "~/rows.csv", "y ~ x", "--method", "map", "--predict", "~/rows.csv", "--out", "~/fit")
    windows_cli("show", "~/fit")
    windows_cli("simulate", "~/spec.toml", "--out", "~/campaign")
    windows_cli("table", "~/campaign", "--out", "~/ranking")
    pz.report(pz.load(home / "fit"), "~/page.html")
    assert (home / "ranking" / "ranking.csv").exists() and (home / "page.html").exists()
    assert not list(Path().iterdir())


def test_a_tilde_means_home_in_python_too(home):
    (home / "spec.toml").write_text(SPEC)
    pz.fit("y ~ x", MODEL[0], method="map").save("~/fit.nc")
    pz.simulate("~/spec.toml", "~/campaign", progress=False)
    assert isinstance(pz.load("~/fit.nc"), pz.Fit) and isinstance(pz.load("~/campaign"), pz.Campaign)
    assert not list(Path().iterdir())


@pytest.mark.parametrize("format", ["csv", "json", "markdown", "latex", "table"])
def test_redirected_output_is_utf_8_whatever_the_code_page(format, tmp_path, monkeypatch):
    (tmp_path / "rows.csv").write_text(ROWS, encoding="utf-8")
    stream = io.TextIOWrapper(io.BytesIO(), encoding="cp1252", newline="\r\n")
    monkeypatch.setattr(sys, "stdout", stream)
    with suppress(SystemExit):
        main(["fit", str(tmp_path / "rows.csv"), "y ~ 0 + arm", "--trials", "n", "--method", "map", "--format", format])
    stream.flush()
    text = stream.buffer.getvalue().decode("utf-8")
    assert "café" in text and "東京" in text and "\r" not in text


@pytest.fixture
def excel(monkeypatch):
    """The files that it has open, which can be read, and neither written nor replaced."""
    held, open_file, replace = set(), Path.open, Path.replace

    def refuse_if_held(path):
        if Path(path) in held:
            raise PermissionError(13, "The file is being used by another process", str(path))

    def guarded_open(path, mode="r", *rest, **options):
        if mode not in ("r", "rb"):
            refuse_if_held(path)
        return open_file(path, mode, *rest, **options)

    def guarded_replace(path, target):
        refuse_if_held(target)
        return replace(path, target)

    monkeypatch.setattr(Path, "open", guarded_open)
    monkeypatch.setattr(Path, "replace", guarded_replace)
    monkeypatch.setattr(files, "_PAUSES", (0, 0))
    return held


def test_every_command_with_out_is_tried_here():
    offered = typer.main.get_command(commands).commands
    assert set(WITH_OUT) == {name for name in offered if any(one.name == "out" for one in offered[name].params)}


@pytest.mark.parametrize("name", WITH_OUT)
def test_an_open_file_is_refused_before_the_work_or_else_nothing_is_lost(
    name, cli, excel, home, plain_reports, monkeypatch
):
    Path("spec.toml").write_text(SPEC)
    pz.simulate("spec.toml", "campaign", progress=False)
    pz.fit("y ~ x", MODEL[0], method="map").save("saved.nc")
    command, out = (name, *WITH_OUT[name], "--out", "out"), Path("out")
    out.mkdir(), (out / "my own.csv").touch(), excel.add(out / "my own.csv")
    assert cli(*command).code == 0
    written = {file for file in out.rglob("*") if file.suffix in (".csv", ".html", ".nc", ".json")} - excel
    assert written
    for file in written:
        excel.add(file)
        refused = cli(*command)
        assert refused.code == 2 and not refused.out and f"{file} is open in another program" in refused.err
        excel.remove(file)

    monkeypatch.setattr("priorzoo.cli.folder.is_in_use", lambda _: False)  # Each is opened only after that check.
    before = {file: file.read_bytes() for file in written}
    excel.update(written)
    late = cli(*command)
    assert late.code == 1
    for file in written:
        kept = file.with_stem(f"{file.stem} (2)")
        assert f"is in {kept}." in late.err and kept.stat().st_size and file.read_bytes() == before[file]
        if file.suffix == ".csv":
            assert pd.read_csv(kept).shape == pd.read_csv(file).shape
    assert not list(out.rglob(f"*{files.PARTIAL}"))


def test_a_file_that_is_held_for_a_moment_is_replaced(excel, tmp_path, monkeypatch):
    excel.add(files.write_text(tmp_path / "a.csv", "old"))
    monkeypatch.setattr(files, "time", SimpleNamespace(sleep=lambda _: excel.clear()))
    files.write_text(tmp_path / "a.csv", "new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["new"]


def test_a_file_kept_beside_an_open_one_replaces_no_other(excel, tmp_path):
    excel.add(files.write_text(tmp_path / "a.csv", "first"))
    for text in ("second", "third"):
        with pytest.raises(PermissionError):
            files.write_text(tmp_path / "a.csv", text)
    found = {file.name: file.read_text() for file in tmp_path.iterdir()}
    assert found == {"a.csv": "first", "a (2).csv": "second", "a (3).csv": "third"}


def test_a_folder_that_cannot_be_written_is_refused_before_the_work(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("priorzoo.cli.folder.os", SimpleNamespace(W_OK=0, access=lambda path, _: path != tmp_path))
    refused = cli("fit", *MODEL, "--out", tmp_path / "new" / "folder")
    assert refused.code == 2 and not refused.out and "Choose another --out" in refused.err


def test_no_message_recommends_make():
    targets = re.search(r"^\.PHONY: (.*)", (ROOT / "Makefile").read_text(), re.MULTILINE)[1].split()
    for file in (ROOT / "src").rglob("*.py"):
        assert not re.search(rf"\bmake ({'|'.join(targets)})\b", file.read_text(encoding="utf-8")), file
