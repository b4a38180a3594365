"""The menus: a file, its columns' roles, and the prior."""

from typing import Any

import pandas as pd
import streamlit as st

from priorzoo.analysis.arms import FEW_VALUES, MOST_TREATMENTS, named_as_control
from priorzoo.app.choices import Choices
from priorzoo.app.widgets import remembered
from priorzoo.app.wording import OUTCOMES, YES_OR_NO
from priorzoo.data import Table, example, quote, read_table, sheet_names
from priorzoo.data.levels import number_label
from priorzoo.errors import InputError
from priorzoo.formulas import Recipe, build_design
from priorzoo.models.families import FAMILIES, Family
from priorzoo.priors.location_scale import DEFAULT_VARIANCE

_EXAMPLE = {"response": "quoted", "treatment": "incentive", "covariates": ["zone", "product", "years"]}
_PRIORS = {
    "Student-t": "student",
    "Normal": "normal",
    "Laplace": "laplace",
    "Gumbel": "gumbel",
    "Cauchy": "cauchy",
    "Gelman's": "gelman",
    "Genkin's normal": "genkin_normal",
    "Genkin's Laplace": "genkin_laplace",
}
_VARIANCES = (0.001, 0.01, 0.03, 0.1, 0.25, 0.5, 1.0, 2.0, DEFAULT_VARIANCE, 6.25, 12.5, 25.0, 100.0)


def data() -> tuple[Table, str, object] | None:
    """The table, the Python that reads it, and its identity. None until there is one."""
    upload = st.file_uploader(
        "Your campaign file",
        help="Text, a workbook, Parquet, Stata or SPSS, as it was saved. It stays on this machine.",
    )
    if upload is None:
        if not st.toggle("Use the synthetic insurance example"):
            return None
        return (
            remembered("table", "example", lambda: read_table(example("insurance"))),
            "pz.example('insurance')",
            "example",
        )
    options: dict[str, Any] = {}
    sheets = remembered("sheets", upload.file_id, lambda: sheet_names(upload))
    if len(sheets) > 1:
        options["sheet"] = st.selectbox("Sheet", sheets)
    with st.expander("Reading options"):
        options["decimal"] = st.selectbox("Decimal mark", [".", ","], None, placeholder="Found from the file")
        options["separator"] = st.text_input("Separator", placeholder="Found from the file")
        options["encoding"] = st.text_input("Encoding", placeholder="Found from the file")
    options = {name: value for name, value in options.items() if value}
    identity = upload.file_id, tuple(options.items())
    arguments = ", ".join([repr(upload.name), *(f"{name}={value!r}" for name, value in options.items())])
    upload.seek(0)
    return (
        remembered("table", identity, lambda: read_table(upload, **options)),
        f"pz.read_table({arguments})",
        identity,
    )


def _levels(table: Table, name: str) -> list[str]:
    column = table.column(name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return list(column.cat.categories)
    return [number_label(value) for value in sorted(column.dropna().unique())[: MOST_TREATMENTS + 1]]


def _success(table: Table, response: str, identity: object) -> str | None:
    def affirmative() -> str | None:
        try:
            return build_design(Recipe(f"{quote(response)} ~ 1", "binary"), table).success
        except InputError:
            return None

    levels, found = _levels(table, response), remembered("success", (identity, response), affirmative)
    chosen = st.selectbox("Success is", levels, levels.index(found) if found in levels else None)
    return None if chosen == found else chosen


def choices(table: Table, loader: str, identity: object) -> Choices | None:
    """The model's menus. None until a response is chosen."""
    preset: dict[str, Any] = _EXAMPLE if identity == "example" else {}

    def column(label: str, role: str, names: list[str]) -> str | None:
        index = names.index(preset[role]) if preset.get(role) in names else None
        return st.selectbox(label, names, index, key=f"{role} {identity}")  # A key keeps it when the others change.

    response = column("Response", "response", list(table.columns))
    if response is None:
        return None
    others = [name for name in table.columns if name != response]
    outcome = st.selectbox("Kind of response", list(OUTCOMES))
    options: dict[str, Any] = {"family": OUTCOMES[outcome]}
    family = FAMILIES[OUTCOMES[outcome]]
    if outcome == YES_OR_NO:
        options["success"] = _success(table, response, identity)
    elif family.kind == "binary":
        options["trials"] = column("Trials", "trials", others)
    else:
        options["exposure"] = column("Exposure (optional)", "exposure", others)
    others = [name for name in others if name not in (options.get("trials"), options.get("exposure"))]
    treatment, control = column("Treatment", "treatment", others), None
    if treatment:
        levels = _levels(table, treatment)
        if len(levels) > MOST_TREATMENTS:
            raise InputError(
                f"Column '{treatment}' has over {MOST_TREATMENTS} values, so it is no treatment. Choose another."
            )
        control = st.selectbox("Control", levels, named_as_control(levels) or 0)
        options["reference"] = {treatment: control}  # The prior is then on each lift over the control.
    others = [name for name in others if name != treatment]
    usual = [name for name in preset.get("covariates", ()) if name in others]
    covariates = st.multiselect("Covariates", others, usual, key=f"covariates {identity}")
    segment = st.selectbox("Lift by segment (optional)", covariates, None) if treatment and covariates else None
    numbered = [name for name in (treatment, segment) if name and table.column(name).dtype == float]
    if segment in numbered and len(_levels(table, segment)) > FEW_VALUES:
        numbered.remove(segment)
    prior = _prior(family)
    return Choices(
        loader, identity, response, treatment, control, tuple(covariates), segment, options, prior, tuple(numbered)
    )


def _prior(family: Family) -> str:
    st.subheader("Prior")
    names = _PRIORS | ({} if family.kind == "binary" else {"Conjugate": "conjugate"})
    name = names[st.selectbox("Family", list(names))]
    if name not in ("student", "normal", "laplace", "gumbel", "cauchy"):
        return name
    mean = st.slider(
        "Mean",
        -3.0,
        3.0,
        0.0,
        0.1,
        help="The effect that you expect before seeing the data, as a log odds or rate ratio.",
    )
    variance = st.select_slider(
        "Variance",
        _VARIANCES,
        DEFAULT_VARIANCE,
        help="Smaller means surer. A Cauchy has none, and takes it as its squared scale.",
    )
    return (
        f"cauchy(loc={mean:g}, scale={variance**0.5:.4g})"
        if name == "cauchy"
        else f"{name}(mean={mean:g}, variance={variance:g})"
    )
