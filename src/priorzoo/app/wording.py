"""The page's controls, by the names that it shows and that its messages use."""

from typing import Any

from priorzoo.messages import Option

ANALYSE, TARGET, PLAN, PAST_TESTS, COMPARE, SIMULATE = VIEWS = (
    "Analyse a test",
    "Whom to contact",
    "Plan a test",
    "Past tests",
    "Compare priors",
    "Simulation study",
)
KINDS = {
    "binary": "Yes or no",
    "totals": "Totals, out of trials",
    "counts": "Counts",
    "amounts": "Amounts, such as revenue",
    "averages": "Rates or averages, beside their base",
    "percentages": "Percentages with no sign, beside their base",
}
ALL_SHEETS = "All of them, stacked"
GOALS = {"max": "Higher", "min": "Lower"}
INCOMPLETE = {"refuse": "Stop, and say which", "blank": "Leave them blank"}
CONTROLS = {
    "response": "Response",
    "kind": "Kind of response",
    "success": "Counts as a yes",
    "trials": "Out of",
    "exposure": "Exposure",
    "frequency": "Rows counted by",
    "unit": "Dealt at random",
    "per": "Count",
    "time": "Date",
    "cumulative": "Figures are",
    "blanks": "A blank response is",
    "guardrails": "Guardrails that must not rise",
    "floors": "Guardrails that must not fall",
    "cap": "Cap outliers at this percentile",
    "arms": "Each arm has its own columns",
    "treatment": "Treatment",
    "control": "Control",
    "goal": "Better is",
    "covariates": "Covariates",
    "segments": "Segments",
    "split": "Intended split",
    "prior": "Prior",
    "plausible_lift": "Plausible lifts",
    "formula": "Formula",
    "family": "Family",
    "draws": "Draws",
    "sheet": "Sheet",
    "decimal": "Decimal mark",
    "separator": "Separator",
    "encoding": "Encoding",
    "cost": "Cost",
    "value": "Value",
    "budget": "Budget",
    "incomplete": "Rows with gaps",
    "baseline": "Baseline",
    "relative_lift": "Lift worth finding",
    "size": "Rows an arm",
    "days": "Days",
    "per_day": "Contacts a day",
    "power": "Chance of finding it",
    "sd": "Standard deviation",
    "effects": "Largest plausible effects",
    "measure": "Measure",
    "by": "Split by",
    "where": "Only where this exists",
    "out": "Folder",
    "reference": "Control",
    "sequential": "Read every day",
    "min_lift": "Smallest lift that matters",
    "audience": "Audience",
    "test": "Test",
    "estimate": "Estimated lift",
    "standard_error": "Standard error",
}
CHOICES: dict[str, dict[Any, str]] = {
    "kind": KINDS,
    "goal": GOALS,
    "incomplete": INCOMPLETE,
    "unit": {"row": "Each row"},
    "per": {"row": "Each row", "unit": "Each unit once"},
    "time": {"none": "No date"},
    "cumulative": {False: "Each row's own", True: "Running totals"},
    "blanks": {"zero": "0, or no", "drop": "Unknown"},
    "measure": {
        "relative_lift": "Lifts: 0.05 is +5%",
        "percent_lift": "Percentages: 5 is +5%",
        "log_ratio": "Logs of ratios",
        "log_odds_ratio": "Log odds ratios",
    },
}
HELP = {
    "response": "The column that says who bought, replied or visited, or for how much.",
    "treatment": "The column that says which offer, or arm, a row got.",
    "test": "The column that tells the past tests apart, such as their names.",
    "estimate": "Each offer's lift, relative to its control. A difference in percentage points will not do.",
    "standard_error": "That of the lift, in the same units. It is about a quarter of the width of a 95% interval.",
    "measure": "How the lifts are written.",
    "segments": "Columns by which the best offer may differ.",
    "covariates": "Other columns that were known before the contact.",
    "guardrails": "Such as unsubscribes or refunds. An offer that clearly raises one is not sent.",
    "floors": "Such as revenue or retention. An offer that clearly lowers one is not sent.",
    "trials": "The contacts that a row's responses are out of.",
    "exposure": "What counts or amounts are divided by, such as visitors or orders.",
    "unit": "The column that names what was given an arm, such as users or stores.",
    "per": "Where a unit has several rows: the mean of the rows, or each unit's total or whether it ever said yes.",
    "frequency": "A column that says how many equal rows each row stands for.",
    "cap": "Amounts above this percentile of all the rows count as that much. 99.9 is usual.",
    "prior": "What you believe before seeing the data. The names are those of the zoo.",
    "sequential": "Turn it on if you look at the test while it runs. The verdict then says when it is safe to stop.",
    "min_lift": "Relative to the control: 2 takes 5% to 5.1%. The test stops once it rules out so large a lift.",
    "audience": "All the contacts, in the test and after it. The rest get the arm that looks best.",
    "formula": "For experts. It replaces the treatment's own term, and any covariates and segments are added to it.",
}


def as_control(option: Option) -> str:
    """The control that sets an option. One that the page lacks is named in words."""
    if option.name == "learn_prior":
        return f'the "{PAST_TESTS}" tab'
    value = next(iter(option.value.values())) if isinstance(option.value, dict) else option.value
    if option.name == "guardrails" and value is not None:
        return "a button below"
    value = value[-1] if isinstance(value, list) else value
    if option.name == "cap" and value is not None:
        value = f"{100 * value:g}"
    if option.name == "sheet" and value == "*":
        value = ALL_SHEETS
    if option.name not in CONTROLS:
        setting = option.name.replace("_", " ")
        return f"the {setting}" if value is None else f"the {setting} {value}"
    control = f'"{CONTROLS[option.name]}"'
    if value is None or (value is True and option.name not in CHOICES):
        return control
    return f'"{CHOICES.get(option.name, {}).get(value, value)}" in the {control} control'
