"""`priorzoo plan`."""

import json
from typing import Annotated, Any

import priorzoo as pz
from priorzoo.cli import output
from priorzoo.cli.options import Format, Level, PlausibleLift, Prior, PriorFrom, chosen_prior, option
from priorzoo.messages import as_flag, worded

_FIGURES = ("size", "lift", "relative_lift", "power", "days", "assurance")


def plan(
    baseline: Annotated[float, option("The control's rate, such as 0.05, or with --sd its mean.", "Test")],
    relative_lift: Annotated[float | None, option("The lift worth finding, such as 0.2 for 20%.", "Test")] = None,
    lift: Annotated[float | None, option("The same as a difference, such as 0.01.", "Test")] = None,
    size: Annotated[int | None, option("Rows an arm. Alone, it gives the smallest lift they can find.", "Test")] = None,
    days: Annotated[int | None, option("How long it runs. With --per-day, in place of --size.", "Test")] = None,
    per_day: Annotated[float | None, option("Contacts a day, over all the arms. It gives the days.", "Test")] = None,
    sequential: Annotated[
        bool, option("It is read as it runs. This gives its expected length.", "Test", None, "--sequential")
    ] = False,
    min_lift: Annotated[
        float | None, option("With --sequential: the least relative lift that matters.", "Test")
    ] = None,
    audience: Annotated[
        int | None, option("Contacts in the test and after it. It gives the size that earns most.", "Test")
    ] = None,
    power: Annotated[float, option("The wanted chance of finding it.", "Test")] = 0.8,
    arms: Annotated[int, option("With the control.", "Test")] = 2,
    sd: Annotated[float | None, option("For amounts or counts: that of one row, zeros included.", "Test")] = None,
    goal: Annotated[
        str | None, option("max for a rise, or min for a fall. The default is the lift's sign.", "Test")
    ] = None,
    plausible_lift: PlausibleLift = None,
    prior: Prior = None,
    prior_from: PriorFrom = None,
    level: Level = 0.95,
    format: Format = "table",
) -> None:
    """Size the next test."""
    from priorzoo.reports.experiments import earnings_table, power_table
    from priorzoo.reports.rankings import wrap_lines
    from priorzoo.reports.tables import json_records, render

    output.check_format(format)
    model: dict[str, Any] = {"plausible_lift": plausible_lift, "prior": chosen_prior(prior, prior_from), "level": level}
    sizing: dict[str, Any] = {"size": size, "days": days, "per_day": per_day, "audience": audience}
    sizing |= {"sequential": sequential, "min_lift": min_lift}
    found = pz.plan(baseline, relative_lift, lift=lift, **sizing, power=power, arms=arms, sd=sd, goal=goal, **model)
    lines = worded(found.describe(), as_flag)
    if format == "json":
        document = {"verdict": lines[0], **{name: getattr(found, name) for name in _FIGURES}, "notes": lines[1:]}
        if sequential:
            document["stopping"] = json_records(found.stopping())
        if audience is not None:
            document["earnings"] = json_records(found.earnings())
        print(json.dumps(document | {"curve": json_records(found.curve())}, indent=1))
    elif format == "table":
        print(*wrap_lines(lines, output.terminal_width(format) or 120), "", sep="\n")
        shown = power_table(found.curve()) if audience is None else earnings_table(found.earnings())
        print(render(shown, format), end="")
    else:
        print(render(found.curve(), format), end="")
        output.note(lines)
