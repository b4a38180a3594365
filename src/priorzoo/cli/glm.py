"""`priorzoo glm`."""

from operator import methodcaller
from typing import Annotated, Any

import priorzoo as pz
from priorzoo.cli import output
from priorzoo.cli.folder import OutFolder
from priorzoo.cli.options import Format, Level, Out, PredictionOptions, Source, grouped, option
from priorzoo.errors import unknown

_TABLES = ("statistics", "anova", "tests", "residuals", "vif", "fitted")


@grouped
def glm(
    source: Source,
    predictions: PredictionOptions,
    show: Annotated[list[str] | None, option(f"Add a table: {', '.join(_TABLES)}.", "Output", "TABLE")] = None,
    drop: Annotated[list[str] | None, option("Test dropping these terms together.", "Output", "TERM")] = None,
    select: Annotated[str | None, option("Choose terms: forward, backward or stepwise.", "Selection")] = None,
    criterion: Annotated[str, option("aic, bic, cp or test.", "Selection")] = "aic",
    folds: Annotated[int | None, option("Cross-validate with this many folds.", "Selection")] = None,
    seed: Annotated[int, option("Of the folds.", "Selection")] = 0,
    level: Level = 0.95,
    format: Format = "table",
    out: Out = None,
) -> None:
    """The classical analysis: tests, deviance, residuals and model selection."""
    from priorzoo.reports.contents import GLM_METHODS, contents

    for name in show or ():
        if name not in _TABLES:
            raise unknown("table", name, _TABLES)
    makers: dict[str, Any] = {name: methodcaller(GLM_METHODS.get(name, name)) for name in show or ()}
    if drop:
        makers["tests"] = methodcaller("test", drop)
    if predictions.predict:
        makers["predictions"] = lambda model: predictions.tables(model)["predictions"]
    if folds is not None:
        makers["cross_validation"] = methodcaller("cross_validate", folds, seed)
    questions = [*makers, "selection"] if select else [*makers]
    output.check_format(format, len(questions))
    folder = out and OutFolder(out, ["coefficients", "statistics", "anova", "tests", "vif", "residuals", *questions])

    model, asked = pz.glm(**source.arguments(), level=level), dict[str, Any]()
    if select:
        model, asked["selection"] = model.select(select, criterion)
    asked |= {name: make(model) for name, make in makers.items()}
    tables = {"coefficients": model.summary(), "statistics": model.statistics()} | asked
    warnings = [*model.warnings, *output.warnings_of(asked)]
    output.emit(format, tables, about=model.describe(), warnings=warnings, single=next(iter(asked), None))
    if folder:
        found = contents(model)
        found.tables |= asked
        found.warnings = warnings
        folder.finish(model, found)
