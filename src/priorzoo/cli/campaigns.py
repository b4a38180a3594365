"""`priorzoo simulate` and `priorzoo table`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

import priorzoo as pz
from priorzoo.cli import output
from priorzoo.cli.options import Format, Out, Workers, option, pairs

_KEY = (
    "Each figure is ± its Monte Carlo standard error. 'difference' is the MSE above the best; '=' marks a tie with it."
)


def _print(campaign: "pz.Campaign", format: str, by: list[str], where: dict[str, list[str]]) -> None:
    from priorzoo.reports.tables import ranking, render

    whole = campaign.table(by, where)
    if format == "json":  # A list of rows, like the CSV.
        print(render(whole, format), end="")
        output.note(campaign.warnings, "Warning: ")
        return
    about = campaign.describe()
    if campaign.partial:
        about.append("PARTIAL RUN")
    output.emit(
        format,
        {"ranking": whole},
        about=about,
        findings=[_KEY] if format == "table" else [],
        warnings=campaign.warnings,
        shown={"ranking": ranking(whole, by)},
    )


def simulate(
    spec: Annotated[str, Argument(help="A TOML file, or a built-in: cohort, cohort-as-published, poisson.")],
    out: Annotated[Path, option("The campaign's folder. The same command resumes it.", None, "DIR")],
    replicates: Annotated[int | None, option("Samples a scenario. Raising it computes only the new ones.")] = None,
    method: Annotated[
        str | None, option("Replaces the method of the posterior means: slice, quadrature, pymc or nuts.")
    ] = None,
    seed: Annotated[int | None, option("Replaces the spec's seed.")] = None,
    workers: Workers = None,
    scheduler: Annotated[str | None, option("Run on this Dask scheduler.", None, "ADDRESS")] = None,
    format: Format = "table",
) -> None:
    """Run or resume a simulation campaign, and print its ranking."""
    output.check(format)
    try:
        campaign = pz.simulate(
            spec, out, replicates=replicates, method=method, seed=seed, workers=workers, scheduler=scheduler
        )
    except (KeyboardInterrupt, OSError):
        output.note([f"Stopped. Finished chunks are kept in {out}: run the same command to resume."])
        raise
    _print(campaign, format, [], {})


def table(
    folder: Annotated[Path, Argument(help="The --out folder of `priorzoo simulate`.", metavar="DIR")],
    by: Annotated[
        list[str] | None,
        option("Rank within each level of a factor, 'coefficient' or 'separation'. Repeat for more.", None, "FACTOR"),
    ] = None,
    where: Annotated[list[str] | None, option("Keep only this level. Repeat for more.", None, "FACTOR=LEVEL")] = None,
    format: Format = "table",
    out: Out = None,
) -> None:
    """Rank a campaign's estimators, even while it runs."""
    from priorzoo.simulations.results.campaign import open_campaign

    output.check(format, out)
    campaign = open_campaign(folder)
    _print(campaign, format, by or [], pairs(where, "--where"))
    output.write(campaign, out)
