"""`priorzoo learn`, and the file in which it leaves the prior."""

from dataclasses import asdict, dataclass
from functools import partial
from typing import Annotated

from typer import Argument

import priorzoo as pz
from priorzoo.cli import options, output
from priorzoo.cli.experiments import Layout, parse_arms
from priorzoo.cli.folder import OutFolder
from priorzoo.cli.options import Format, Out, grouped, option
from priorzoo.files import PRIOR_FILE, write_text
from priorzoo.messages import Message, as_flag

_MOST_ROWS_SHOWN = 10


@dataclass
class HistoryColumns:
    """The columns' roles."""

    test: Annotated[str | None, option("What tells the tests apart. Several files are the tests.", "Tests", "COL")] = (
        None
    )
    response: Annotated[str | None, option("Who responded, how often, or for how much.", "Tests", "COL")] = None
    treatment: Annotated[str | None, option("The arms.", "Tests", "COL")] = None
    control: Annotated[str | None, option("Every test's control. Left out, no arm is one.", "Tests", "LEVEL")] = None
    trials: Annotated[str | None, option("What totals are out of.", "Tests", "COL")] = None
    exposure: Annotated[str | None, option("What counts or amounts are over.", "Tests", "COL")] = None
    frequency: Annotated[str | None, option("How many equal rows each row stands for.", "Tests", "COL")] = None
    success: Annotated[str | None, option("The answer that counts as a yes.", "Tests", "LEVEL")] = None
    kind: Annotated[str | None, option("binary, totals, counts, amounts, averages or percentages.", "Tests")] = None
    goal: Annotated[str | None, option("max, or min where lower is better.", "Tests", "max|min")] = None
    cap: Annotated[float | None, option("Winsorise each test's amounts at this quantile.", "Tests", "Q")] = None
    estimate: Annotated[str | None, option("In place of --response: each offer's lift.", "Estimates", "COL")] = None
    standard_error: Annotated[str | None, option("That of the estimate.", "Estimates", "COL")] = None
    measure: Annotated[str | None, option("relative_lift, percent_lift, log_ratio or log_odds_ratio.", "Estimates")] = (
        None
    )


@grouped
def learn(
    file: Annotated[list[str], Argument(help="Past tests of one metric, or the example history.")],
    columns: HistoryColumns,
    layout: Layout,
    arm: Annotated[
        list[str] | None, option("An arm's own columns: A=clicks_a/sent_a. Repeat it.", "Layout", "ARM=YES/OF")
    ] = None,
    seed: Annotated[int | None, option("The same seed gives the same scores.", "Output")] = None,
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
    separator: options.Separator = None,
    decimal: options.Decimal = None,
    format: Format = "table",
    out: Out = None,
) -> None:
    """Learn from past tests how large lifts really are, as a prior for the next."""
    from priorzoo.reports.contents import contents
    from priorzoo.reports.rankings import wrap_lines
    from priorzoo.reports.tables import one_line, render

    output.check_format(format)
    folder = out and OutFolder(out, ["scores", "lifts"], [PRIOR_FILE])
    data = options.table_in_files(file, sheet=sheet, encoding=encoding, separator=separator, decimal=decimal)
    arms = parse_arms(arm, data) if arm else None
    prior = pz.learn_prior(data, **asdict(columns), **asdict(layout), arms=arms, seed=seed)
    found = contents(prior).worded(as_flag)
    if format == "table":
        width = output.terminal_width(format) or 120
        largest = found.tables["lifts"]["corrected"].abs().nlargest(_MOST_ROWS_SHOWN)
        print(*wrap_lines(list(map(one_line, found.findings)), width), sep="\n", flush=True)
        output.warn(found.warnings)
        print(f"\nScores\n{render(found.shown['scores'], format)}")
        print(f"The largest lifts\n{render(found.shown['lifts'].loc[largest.index], format)}")
        print(*wrap_lines(list(map(one_line, found.about[:-1])), width), sep="\n")
        print(f'\nFor the next test, give --prior-from the --out folder, or write:\n--prior "{prior}"')
    else:
        extra = {"verdict": Message(prior.verdict()).worded(as_flag), "prior": str(prior), **prior.summary()}
        findings = [] if format == "json" else [*found.findings, found.about[-1]]
        output.emit(
            format,
            found.tables,
            findings=findings,
            warnings=found.warnings,
            shown=found.shown,
            single="lifts",
            extra=extra,
        )
    if folder:
        folder.save(PRIOR_FILE, partial(write_text, text=f"{prior}\n"))
        folder.finish(prior, found)
