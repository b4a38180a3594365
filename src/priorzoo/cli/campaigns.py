"""`priorzoo simulate` and `priorzoo table`."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

import priorzoo as pz
from priorzoo.cli import output
from priorzoo.cli.folder import OutFolder, require_replaceable
from priorzoo.cli.options import Format, Out, Workers, option, parse_pairs
from priorzoo.errors import InputError

Measure = Annotated[
    str | None,
    option(
        "What to rank by, such as coverage, rejection or log_score. The default is the spec's, or mse.", None, "NAME"
    ),
]
_BOUND = re.compile(r"\s*(\w+)\s*([<>]=?.*)")
_MOST_LISTED = 40
_TABLES = ("ranking", "where_*_exists", "by_*", "estimands", "rejections", "coefficients", "predictions", "sbc")


def _print_ranking(campaign: "pz.Campaign", format: str, whole: Any) -> None:
    from priorzoo.reports import rankings
    from priorzoo.reports.tables import render

    warnings = whole.attrs["warnings"]
    if format == "json":  # A list of rows, like the CSV.
        print(render(whole, format), end="")
        output.warn(warnings)
        return
    about = campaign.describe()
    if campaign.partial:
        about.append("PARTIAL RUN")
    findings = [rankings.ranking_legend(whole.attrs["measure"])] if format == "table" else []
    output.emit_ranking(format, {"ranking": whole}, rankings.ranking_table(whole), about, findings, warnings=warnings)


def _print_calibration(campaign: "pz.Campaign", format: str, ranks: Any) -> None:
    from priorzoo.reports.rankings import calibration_in_words

    findings, warnings = [calibration_in_words(ranks)], ranks.attrs["warnings"]
    output.emit(format, {"sbc": ranks}, about=campaign.describe(), findings=findings, warnings=warnings)


def _print_forecast(table: Any, format: str) -> None:
    """The totals, and for the eye only the costliest of many scenarios."""
    shown, totals = table, table.attrs["about"]
    if format == "table" and len(table) > _MOST_LISTED:
        shown = table.nlargest(10, "cpu_seconds")
        totals = [f"Shown are the 10 costliest of {len(table):,} scenarios.", *totals]
    output.emit(format, {"scenarios": table}, findings=totals, shown={"scenarios": shown})


def simulate(
    spec: Annotated[
        str, Argument(help="A TOML file, or a built-in: cohort, cohort-as-published, poisson, rare-events, shrinkage.")
    ],
    out: Annotated[Path | None, option("The campaign's folder. The same command resumes it.", None, "DIR")] = None,
    replicates: Annotated[int | None, option("Samples a scenario. Raising it computes only the new ones.")] = None,
    method: Annotated[
        str | None, option("Replaces the method of the posterior means: slice, quadrature, pymc or nuts.")
    ] = None,
    seed: Annotated[int | None, option("Replaces the spec's seed.")] = None,
    workers: Workers = None,
    scheduler: Annotated[str | None, option("Run on this Dask scheduler.", None, "ADDRESS")] = None,
    measure: Measure = None,
    until_mcse: Annotated[
        float | None, option("Add replicates until the measure's Monte Carlo error is this small.", None, "X")
    ] = None,
    dry_run: Annotated[
        bool, option("Only estimate the time and the disk, from a short pilot.", None, None, "--dry-run")
    ] = False,
    format: Format = "table",
) -> None:
    """Run or resume a simulation campaign, and print its ranking."""
    from priorzoo.simulations.running.store import MANIFEST

    if out is None and not dry_run:
        raise InputError("Name the campaign's folder with --out, or pass --dry-run to see what it would cost.")
    output.check_format(format)
    options: dict[str, Any] = {"replicates": replicates, "method": method, "seed": seed, "workers": workers}
    options |= {"scheduler": scheduler, "measure": measure, "until_mcse": until_mcse}
    if dry_run:
        _print_forecast(pz.simulate(spec, out, dry_run=True, **options), format)
        return
    if out is not None:
        require_replaceable(out, [MANIFEST])
    try:
        campaign = pz.simulate(spec, out, **options)
    except (KeyboardInterrupt, OSError):
        output.note([f"Stopped. Finished chunks are kept in {out}: run the same command to resume."])
        raise
    _print_ranking(campaign, format, campaign.table())


def table(
    folder: Annotated[Path, Argument(help="The --out folder of `priorzoo simulate`.", metavar="DIR")],
    by: Annotated[
        list[str] | None,
        option(
            "Rank within each level of a factor, 'coefficient', 'truth' or 'separation'. Repeat for more.",
            None,
            "FACTOR",
        ),
    ] = None,
    where: Annotated[
        list[str] | None,
        option(
            "Keep only this level, the samples where an estimator exists (exists=mle), or the estimators within a"
            " bound ('coverage>=0.9'). Repeat for more.",
            None,
            "FACTOR=LEVEL",
        ),
    ] = None,
    measure: Measure = None,
    sbc: Annotated[
        bool, option("Show simulation-based calibration, in place of the ranking.", None, None, "--sbc")
    ] = False,
    format: Format = "table",
    out: Out = None,
) -> None:
    """Rank a campaign's estimators, even while it runs."""
    from priorzoo.reports.contents import contents
    from priorzoo.simulations.results.campaign import open_campaign

    output.check_format(format)
    reports = out and OutFolder(out, _TABLES)
    campaign = open_campaign(folder)
    # A bound such as coverage>=0.9 has no equals sign of its own between the name and the value.
    as_pairs = (_BOUND.sub(r"\1=\2", text) if _BOUND.match(text) else text for text in where or ())
    conditions = parse_pairs(as_pairs, "--where")
    if sbc:
        _print_calibration(campaign, format, campaign.sbc(by, conditions))
    else:
        _print_ranking(campaign, format, campaign.table(by, conditions, measure=measure))
    if reports:
        reports.finish(campaign, contents(campaign, measure=measure, where=conditions))
