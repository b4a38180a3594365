"""The page's controls, by the names that it shows and that its messages use."""

from priorzoo.messages import Option

KINDS = {
    "binary": "Yes or no",
    "totals": "Totals, out of trials",
    "counts": "Counts",
    "amounts": "Amounts, such as revenue",
}
GOALS = {"max": "Higher", "min": "Lower"}
INCOMPLETE = {"refuse": "Stop, and say which", "blank": "Leave them blank"}
CONTROLS = {
    "response": "Response",
    "kind": "Kind of response",
    "success": "Counts as a yes",
    "trials": "Out of",
    "exposure": "Exposure",
    "frequency": "Rows counted by",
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
}
_CHOICES = {"kind": KINDS, "goal": GOALS, "incomplete": INCOMPLETE}


def on_the_page(option: Option) -> str:
    """The control that sets an option. One that the page lacks is named in words."""
    value = next(iter(option.value.values())) if isinstance(option.value, dict) else option.value
    if option.name not in CONTROLS:
        setting = option.name.replace("_", " ")
        return f"the {setting}" if value is None else f"the {setting} {value}"
    control = f'"{CONTROLS[option.name]}"'
    return control if value is None else f'"{_CHOICES.get(option.name, {}).get(value, value)}" in the {control} control'
