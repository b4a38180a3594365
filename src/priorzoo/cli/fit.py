"""`priorzoo fit`, and `priorzoo show` for a saved fit."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

import priorzoo as pz
from priorzoo.cli import options, output
from priorzoo.cli.cross_validation import FittedTable, KFoldOptions
from priorzoo.cli.folder import OutFolder
from priorzoo.cli.interpreting import Interpretation, KeptDraws
from priorzoo.cli.options import Format, GroupPrior, Level, Sampling, Scaling, Source, grouped, option
from priorzoo.errors import InputError, unknown

_FIT_TABLES = (
    "ratios",
    "groups",
    "diagnostics",
    "grid",
    "fitted",
    "loo",
    "kfold",
    "power-scaling",
    "influence",
    "bayes-factors",
    "outliers",
)
_METHOD_TABLES = ("tests", "pseudo-bayes", "means", "standard-errors")
"""The tables that only some methods give."""
_TABLES = _FIT_TABLES + _METHOD_TABLES


@dataclass
class SurveyColumns:
    """How the rows were sampled."""

    weights: Annotated[
        str | None, option("Survey weights. With --group-weights, those within groups.", "Survey", "COL")
    ] = None
    cluster: Annotated[str | None, option("Primary sampling units, read within their stratum.", "Survey", "COL")] = None
    strata: Annotated[str | None, option("Strata.", "Survey", "COL")] = None
    group: Annotated[str | None, option("Give each of its levels a random intercept.", "Survey", "COL")] = None
    group_weights: Annotated[str | None, option("Each group's weight.", "Survey", "COL")] = None
    group_size: Annotated[
        str | None, option("Each group's population, to split final --weights in two.", "Survey", "COL")
    ] = None
    weight_scaling: Annotated[str, option("Of weights within groups: none, effective or size.", "Survey")] = "none"


@dataclass
class Questions(KFoldOptions, Interpretation):
    """What to print of a fit, besides its coefficients."""

    treatment: Annotated[str | None, option("Give the lift of this predictor's levels.", "Lift", "COL")] = None
    control: Annotated[
        str | None, option("The level to compare with. The default is the baseline.", "Lift", "LEVEL")
    ] = None
    by: Annotated[
        str | None, option("Give the lift or the slopes in each segment of this predictor.", "Lift", "COL")
    ] = None
    cost: Annotated[
        list[str] | None, option("Of a contact: one amount, or LEVEL=AMOUNT for each.", "Lift", "AMOUNT")
    ] = None
    value: Annotated[float | None, option("Of a conversion.", "Lift", "AMOUNT")] = None
    show: Annotated[list[str] | None, option(f"Add a table: {', '.join(_TABLES)}.", "Output", "TABLE")] = None
    at: Annotated[
        list[str] | None, option("Predict over all factor levels, with this value set.", "Output", "COL=VALUE")
    ] = None
    drop: Annotated[
        list[str] | None, option("The Bayes factor for dropping these terms together.", "Output", "TERM")
    ] = None
    c: Annotated[float, option("The added prior variance in normal_approx's Bayes factor.", "Output", None, "--c")] = (
        1.0
    )
    outlier_row: Annotated[int | None, option("Trace the estimators as this row's count grows.", "Output", "ROW")] = (
        None
    )
    format: Format = "table"
    out: Annotated[
        Path | None, option("Write the saved fit, its tables and report.html to this folder.", "Output", "DIR")
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        implied = {"grid": self.at, "bayes-factors": self.drop, "outliers": self.outlier_row is not None}
        implied["kfold"] = self.folds is not None
        self.show = list(dict.fromkeys([*(self.show or ()), *(name for name, given in implied.items() if given)]))
        for name in self.show:
            if name not in _TABLES:
                raise unknown("table", name, _TABLES)
        if self.by and "kfold" in self.show and (self.treatment or self.slopes):
            raise InputError("--by would name both the segments and the groups to leave out. Ask in two commands.")
        has_stray_by = self.by and not self.slopes and "kfold" not in self.show
        if not self.treatment and (self.control or has_stray_by or self.cost or self.value is not None):
            raise InputError("--control, --by, --cost and --value describe a lift. Add --treatment COL.")
        output.check_format(self.format, len(self._table_names()))

    def _table_names(self) -> list[str]:
        names = [name.replace("-", "_") for name in self.show or ()]
        if self.treatment:
            names.append("lift")
        if self.predict:
            names.append("predictions")
        return [*names, *self.interpretation_names()]

    def folder(self, *files: str) -> OutFolder | None:
        """The --out folder, if one was given, for the tables and these files."""
        tables = ["coefficients", "ratios", "groups", "diagnostics", *self._table_names()]
        return OutFolder(self.out, tables, files) if self.out else None

    def lift(self) -> dict[str, Any]:
        """The arguments of `Fit.lift`, or none."""
        if not self.treatment:
            return {}
        names = {"treatment": self.treatment, "control": self.control, "by": self.by}
        return names | {"cost": options.parse_costs(self.cost), "value": self.value}

    def answers(self, fit: "pz.Fit", data: Any = None) -> dict[str, Any]:
        """The tables asked for. `data` is the fitted table, if it is at hand."""
        makers: dict[str, Any] = {
            "grid": lambda: fit.predict_grid(options.parse_pairs(self.at, "--at")),
            "fitted": fit.predict,
            "groups": fit.group_effects,
            "loo": lambda: fit.loo().to_frame().T.reset_index(drop=True),
            "kfold": lambda: self.kfold(fit, self.by, data),
            "bayes_factors": lambda: fit.bayes_factor(self.drop, c=self.c),
            "outliers": lambda: fit.outlier_path(self.outlier_row),
        }
        tables = {"lift": fit.lift(**self.lift())} if self.treatment else {}
        for name in (name.replace("-", "_") for name in self.show or ()):
            if name.replace("_", "-") in _METHOD_TABLES and name not in fit.tables:
                raise InputError(f"This fit, by method '{fit.method}', has no table of {name.replace('_', ' ')}.")
            if name in fit.tables:
                tables[name] = fit.tables[name]
            else:
                tables[name] = (makers.get(name) or getattr(fit, name))()
        return tables | self.interpretations(fit, self.by) | self.tables(fit)


def _print_answers(
    fit: "pz.Fit", questions: Questions, folder: OutFolder | None, draws: int | None = None, data: Any = None
) -> None:
    from priorzoo.analysis.fit import record_of
    from priorzoo.analysis.questions.largest_coefficients import brief_summary
    from priorzoo.progress import tracked
    from priorzoo.reports.lift import brief_lift, lift_in_words, units_in_words

    asked = questions.answers(fit, data)
    unasked = {name: table for name, table in fit.tables.items() if name != "means"}
    warnings, findings, shown, extra = [*fit.warnings, *output.warnings_of(asked)], [], {}, {"n_rows": fit.n_rows}
    warnings += questions.write_files(fit, questions.at, draws)
    if (lift := asked.get("lift")) is not None:
        findings, shown = [*lift_in_words(fit, lift), units_in_words(lift)], {"lift": brief_lift(lift)}
        extra |= {"units": lift.attrs["units"]}
    with tracked("Summarising"):
        coefficients, notes = brief_summary(record_of(fit)) if questions.format == "table" else (fit.summary(), [])
    output.emit(
        questions.format,
        {"coefficients": coefficients} | unasked | asked,
        about=[*fit.describe(), *(f"{note} --format csv gives all." for note in notes)],
        findings=findings,
        warnings=warnings,
        shown=shown,
        single=next(iter(asked), None),
        extra=extra,
    )
    if folder:
        from priorzoo.reports.contents import contents

        found = contents(fit, **questions.lift())
        found.tables |= asked
        found.warnings = warnings
        if "outliers" in asked:
            found.plots.append(("outliers", {"path": asked["outliers"]}))
        folder.finish(fit, found)


@grouped
def fit(
    source: Source,
    survey: SurveyColumns,
    sampling: Sampling,
    questions: Questions,
    prior: Annotated[
        str | None,
        option(
            "Such as 'normal(mean=0, variance=6.25)'. The default is 'student(df=3, mean=0, variance=3.125)'.",
            "Model",
            "SPEC",
        ),
    ] = None,
    prior_for: Annotated[
        list[str] | None,
        option("A prior for one term or extra parameter, in its own units. Repeat for more.", "Model", "NAME=SPEC"),
    ] = None,
    prior_from: Annotated[
        Path | None, option("Take a saved conjugate fit's posterior as the prior.", "Model", "DIR")
    ] = None,
    method: Annotated[
        str | None,
        option(
            "slice (default), pymc, nuts, quadrature, map, em, mle, normal_approx, hierarchical, naylor_smith or"
            " tierney_kadane.",
            "Model",
        ),
    ] = None,
    zero: options.Zero = None,
    group_prior: GroupPrior = None,
    scaling: Scaling = "standard",
    prior_only: Annotated[bool, option("Draw from the prior alone.", "Model", None, "--prior-only")] = False,
    level: Level = 0.95,
) -> None:
    """Fit one regression, and answer questions with it."""
    from priorzoo.analysis.fit import load
    from priorzoo.analysis.storage.saved_fit import FILE_NAME

    if prior and prior_from:
        raise InputError("Give --prior or --prior-from, not both.")
    folder = questions.folder(FILE_NAME)
    chosen: Any = load(prior_from).as_prior() if prior_from else prior
    if prior_for:
        chosen = options.parse_named_priors(prior_for) | ({"*": chosen} if chosen else {})
    arguments = source.arguments()
    result = pz.fit(
        **arguments,
        **asdict(survey),
        **asdict(sampling),
        prior=chosen,
        zero=zero,
        group_prior=group_prior,
        method=method,
        scaling=scaling,
        prior_only=prior_only,
        level=level,
    )
    if folder:  # First, so that a mistaken question does not cost the fit.
        output.note([f"Saved the fit as {folder.save(FILE_NAME, result.save)}"])
    _print_answers(result, questions, folder, data=arguments["data"])


@grouped
def show(
    saved: Annotated[Path, Argument(help="A saved fit, or the --out folder of `priorzoo fit`.")],
    questions: Questions,
    draws: KeptDraws = None,
    data: FittedTable = None,
) -> None:
    """Answer questions with a saved fit."""
    from priorzoo.analysis.fit import load
    from priorzoo.simulations.running.store import MANIFEST

    if (saved / MANIFEST).is_file():
        raise InputError(f"There is no saved fit at {saved}. This is a campaign: use `priorzoo table`.")
    if data and not (questions.by and "kfold" in (questions.show or ())):
        raise InputError("--data holds the groups that K-fold leaves out. Add --folds K and --by COL.")
    _print_answers(load(saved), questions, questions.folder(), draws, data and options.table_in(data))
