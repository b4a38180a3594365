"""`priorzoo glm`."""

from pathlib import Path
from typing import Annotated, Any

import priorzoo as pz
from priorzoo.cli import output
from priorzoo.cli.options import Format, Out, Source, grouped, option
from priorzoo.errors import unknown

_SHOWN = {
    "statistics": "statistics",
    "anova": "anova",
    "tests": "test",
    "residuals": "residuals",
    "vif": "vif",
    "fitted": "predict",
}


@grouped
def glm(
    source: Source,
    show: Annotated[list[str] | None, option(f"Add a table: {', '.join(_SHOWN)}.", "Output", "TABLE")] = None,
    drop: Annotated[list[str] | None, option("Test dropping these terms together.", "Output", "TERM")] = None,
    predict: Annotated[Path | None, option("Predict the rows of this file.", "Output", "FILE")] = None,
    select: Annotated[str | None, option("Choose terms: forward, backward or stepwise.", "Selection")] = None,
    criterion: Annotated[str, option("aic, bic, cp or test.", "Selection")] = "aic",
    folds: Annotated[int | None, option("Cross-validate with this many folds.", "Selection")] = None,
    seed: Annotated[int, option("Of the folds.", "Selection")] = 0,
    format: Format = "table",
    out: Out = None,
) -> None:
    """The classical analysis: tests, deviance, residuals and model selection."""
    from priorzoo.reports.contents import contents

    output.check(format, out, len({*(show or ()), *["tests"] * bool(drop)}) + sum(map(bool, (select, predict, folds))))
    for name in show or ():
        if name not in _SHOWN:
            raise unknown("table", name, _SHOWN)
    model, asked = pz.glm(**source.arguments()), dict[str, Any]()
    if select:
        model, asked["selection"] = model.select(select, criterion)
    asked |= {name: getattr(model, _SHOWN[name])() for name in show or ()}
    asked |= {"tests": model.test(drop)} if drop else {}
    asked |= {"predictions": model.predict(predict)} if predict else {}
    asked |= {"cross_validation": model.cross_validate(folds, seed)} if folds is not None else {}
    tables = {"coefficients": model.summary(), "statistics": model.statistics()} | asked
    output.emit(format, tables, about=model.describe(), warnings=model.warnings, single=next(iter(asked), None))
    if out is not None:
        found = contents(model)
        found.tables |= asked
        output.write(model, out, found)
