"""`priorzoo experiment`."""

import re
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context

import priorzoo as pz
from priorzoo.cli import options, output
from priorzoo.cli.folder import OutFolder
from priorzoo.cli.options import Format, Level, Out, PlausibleLift, Prior, grouped, option
from priorzoo.errors import InputError
from priorzoo.messages import Message, as_flag

_TABLES = ("arms", "metrics", "over_time", "segments", "policies", "gains", "priors")
Goal = Annotated[str, option("max, or min where lower is better.", "Test", "max|min")]


@dataclass
class Columns:
    """The columns' roles."""

    response: Annotated[str | None, option("Who responded, how often, or for how much.", "Test", "COL")] = None
    treatment: Annotated[str | None, option("The arms. Without it, rows are only scored.", "Test", "COL")] = None
    control: Annotated[str | None, option("The arm that the others are measured from.", "Test", "LEVEL")] = None
    covariates: Annotated[
        list[str] | None, option("Known before the contact. Repeat it.", "Test", "COL", "--covariate", "--covariates")
    ] = None
    segments: Annotated[
        list[str] | None, option("Effects may differ by it. Repeat it.", "Test", "COL", "--segment", "--segments")
    ] = None
    trials: Annotated[str | None, option("What totals are out of.", "Test", "COL")] = None
    exposure: Annotated[str | None, option("What counts or amounts are over.", "Test", "COL")] = None
    frequency: Annotated[str | None, option("How many equal rows each row stands for.", "Test", "COL")] = None
    success: Annotated[str | None, option("The answer that counts as a yes.", "Test", "LEVEL")] = None
    kind: Annotated[str | None, option("binary, totals, counts, amounts, averages or percentages.", "Test")] = None
    goal: Goal = "max"
    cap: Annotated[float | None, option("Winsorise amounts at this quantile, such as 0.999.", "Test", "Q")] = None


@dataclass
class Layout:
    """What a row is. Each is suggested from the table by default."""

    unit: Annotated[str | None, option("What was randomised, such as users or stores, or row.", "Layout", "COL")] = None
    per: Annotated[str | None, option("Whether a mean is for a row, or for a unit.", "Layout", "row|unit")] = None
    time: Annotated[str | None, option("The dates, days or weeks, or none.", "Layout", "COL")] = None
    cumulative: Annotated[
        bool | None, option("Whether the rows are running totals.", "Layout", None, "--cumulative/--no-cumulative")
    ] = None
    blanks: Annotated[str | None, option("Whether a blank response is 0, or unknown.", "Layout", "zero|drop")] = None


@dataclass
class Targeting:
    """Costs, and a list to choose for."""

    cost: Annotated[
        list[str] | None, option("Of one contact: a number, or OFFER=NUMBER for each offer.", "Targeting", "COST")
    ] = None
    value: Annotated[float | None, option("Of one more response, or the margin on an amount.", "Targeting")] = None
    budget: Annotated[float | None, option("The most that the list's contacts may cost.", "Targeting")] = None
    target: Annotated[Path | None, option("Choose an offer for each row of this file.", "Targeting", "FILE")] = None
    incomplete: Annotated[
        str, option("For a row of it that has a gap: refuse the file, or leave it blank.", "Targeting", "refuse|blank")
    ] = "refuse"

    def money(self) -> dict[str, Any]:
        """The arguments that were given."""
        given = {"cost": options.parse_costs(self.cost), "value": self.value, "budget": self.budget}
        return {name: amount for name, amount in given.items() if amount is not None}


@grouped
def experiment(
    context: Context,
    columns: Columns,
    layout: Layout,
    targeting: Targeting,
    file: Annotated[
        list[str] | None, Argument(help="The export, or the example shop. Several files are stacked, and are the arms.")
    ] = None,
    arm: Annotated[
        list[str] | None,
        option(
            "With no file, A=250/5000. With one, its columns: A=clicks_a/sent_a. Repeat it.", "Layout", "ARM=YES/OF"
        ),
    ] = None,
    guardrail: Annotated[
        list[str] | None, option("A response that must not get worse. Repeat it.", "Test", "COL=min|max")
    ] = None,
    split: Annotated[list[str] | None, option("An arm's intended share. Repeat it.", "Test", "ARM=SHARE")] = None,
    sequential: Annotated[
        bool, option("Safe to read every day: says whether to stop or go on.", "Test", None, "--sequential")
    ] = False,
    min_lift: Annotated[
        float | None, option("With --sequential, the smallest relative lift that matters. By default 0.01.", "Test")
    ] = None,
    plausible_lift: PlausibleLift = None,
    prior: Prior = None,
    prior_from: options.PriorFrom = None,
    formula: Annotated[str | None, option("Terms in place of the chosen ones: '~ offer * age'.", "Model")] = None,
    family: Annotated[str | None, option("In place of the chosen one.", "Model")] = None,
    draws: Annotated[int, option("Draws a chain.", "Model")] = 2_000,
    seed: Annotated[int | None, option("The same seed gives the same result.", "Model")] = None,
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
    separator: options.Separator = None,
    decimal: options.Decimal = None,
    level: Level = 0.95,
    format: Format = "table",
    out: Out = None,
) -> None:
    """Say which offer works, for whom, and whom to contact."""
    from priorzoo.reports.contents import contents
    from priorzoo.reports.experiments import list_in_words

    output.check_format(format)
    folder = out and OutFolder(out, [*_TABLES, "targets"] if targeting.target else _TABLES)
    money = targeting.money()
    if targeting.target and not (out or format in ("csv", "json")):
        raise InputError("--target gives a row for each customer. Add --out DIR, or --format csv to print them.")
    customers = targeting.target and pz.read_table(targeting.target)
    data = options.table_in_files(file or (), sheet=sheet, encoding=encoding, separator=separator, decimal=decimal)
    roles, typed_goal = asdict(columns), context.get_parameter_source("goal")
    if typed_goal is None or typed_goal.name == "DEFAULT":
        del roles["goal"]
    test = pz.experiment(
        data,
        **roles,
        **asdict(layout),
        arms=parse_arms(arm, data) if arm else None,
        guardrails={name: goals[-1] for name, goals in options.parse_pairs(guardrail, "--guardrail").items()},
        split=options.parse_numbers(split, "--split") if split else None,
        sequential=sequential,
        min_lift=min_lift,
        plausible_lift=plausible_lift,
        prior=options.chosen_prior(prior, prior_from),
        formula=formula,
        family=family,
        level=level,
        draws=draws,
        seed=seed,
    )
    chosen = None if customers is None else test.target(customers, **money, incomplete=targeting.incomplete)
    if chosen is not None and "budget" in money:
        money["contacts"] = sum(chosen.attrs["contacts"].values())
    found = contents(test, **money)
    if chosen is not None:
        found.findings.append(list_in_words(chosen))
        found.warnings += [text for text in chosen.attrs["warnings"] if text not in test.warnings]
    listed = {} if chosen is None else {"targets": chosen.reset_index(drop=True)}
    _print_experiment(test, found.worded(as_flag), listed, format)
    if folder:
        folder.finish(test, found, listed)


def parse_arms(texts: list[str], data: Any) -> dict[str, Any]:
    """What --arm gave. A column's own name may hold a slash too."""
    found, table = dict[str, Any](), None if data is None else pz.read_table(data)
    for arm, (text, *again) in options.parse_pairs(texts, "--arm").items():
        if again:
            raise InputError(f"--arm names {arm} twice. Give each arm once.")
        cuts = [(text[:k].strip(), text[k + 1 :].strip()) for k, char in enumerate(text) if char == "/"]
        if table is None:
            digits = [re.sub(r"[,_ ](?=\d{3}\b)", "", part) for part in (cuts[0] if len(cuts) == 1 else ())]
            if not (digits and all(part.isdecimal() for part in digits)):
                raise InputError(f"With no file, --arm takes two whole numbers, as in A=250/5000, not '{arm}={text}'.")
            found[arm] = tuple(map(int, digits))
        elif text in table or not cuts:
            found[arm] = text
        else:
            found[arm] = next((pair for pair in cuts if all(name in table for name in pair)), cuts[0])
    return found


def _print_experiment(test: "pz.Experiment", found: Any, listed: dict[str, Any], format: str) -> None:
    from priorzoo.alerts import audible, labelled
    from priorzoo.reports.experiments import SECONDARY_COLUMNS
    from priorzoo.reports.rankings import wrap_lines
    from priorzoo.reports.tables import one_line, render, split_to_width

    if format != "table":
        outcome = {"winner": test.winner, "status": test.status, "decision": test.decision}
        output.emit(
            format,
            found.tables | (listed if format in ("csv", "json") else {}),
            findings=[] if format == "json" else found.findings,
            warnings=found.warnings if format != "json" else [*test.warnings, *found.warnings],
            shown=found.shown,
            single=next(iter(listed), None),
            extra={"verdict": Message(test.verdict()).worded(as_flag), **outcome},
        )
        return
    width = output.terminal_width(format) or 120
    print(*wrap_lines(list(map(one_line, found.findings)), width), sep="\n", flush=True)
    output.note(wrap_lines(list(map(labelled, audible(found.warnings))), width))
    for name in found.shown:
        if name == "priors":
            continue
        print(f"\n{name.capitalize()}")
        parts = split_to_width(found.shown[name], width)
        needed = (part for part in parts if not set(part) <= set(SECONDARY_COLUMNS))
        print(*(render(part, format) for part in needed), sep="\n", end="")
    print("", *wrap_lines(list(map(one_line, found.about)), width), sep="\n")
