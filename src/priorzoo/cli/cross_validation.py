"""`priorzoo compare-models`, and the flags of `fit` and `show` for K-fold cross-validation."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

import priorzoo as pz
from priorzoo.cli import output
from priorzoo.cli.options import Format, option, table_in
from priorzoo.cli.paths import expand_wildcards
from priorzoo.errors import InputError

_PANEL = "Cross-validation"
FittedTable = Annotated[
    str | None, option("The file that was fitted, if --by names a column that no formula uses.", _PANEL, "FILE")
]


@dataclass
class KFoldOptions:
    """How to cross-validate a fit."""

    folds: Annotated[
        int | None, option("Add the table kfold, from this many refits. --by leaves whole groups out.", _PANEL, "K")
    ] = None

    def kfold(self, fit: "pz.Fit", by: str | None, data: Any) -> Any:
        """`Fit.kfold` as a table of one row. `data` is the fitted table, if it is at hand."""
        folds = {} if self.folds is None else {"folds": self.folds}
        totals = fit.kfold(**folds, by=by, data=data if by else None)
        table = totals.to_frame().T.reset_index(drop=True)
        table.attrs = totals.attrs
        return table


def compare_models(
    saved: Annotated[
        list[str], Argument(help="Two or more saved fits, or --out folders of `priorzoo fit`. Each may be NAME=PATH.")
    ],
    folds: Annotated[int | None, option("Refit on this many folds, in place of leave-one-out.", _PANEL, "K")] = None,
    by: Annotated[str | None, option("Refit with this column's groups left out whole.", _PANEL, "COL")] = None,
    data: FittedTable = None,
    seed: Annotated[int | None, option("Of the folds and refits. The default is the first fit's.", _PANEL)] = None,
    format: Format = "table",
) -> None:
    """Rank saved fits of the same rows by cross-validation, with stacking weights."""
    from priorzoo.analysis.fit import load

    output.check_format(format)
    fits = {}
    for given in expand_wildcards(saved):
        name, equals, path = given.partition("=")
        if not (equals and name) or Path(given).expanduser().exists():
            name = path = given
        if name in fits:
            raise InputError(f"The model '{name}' is listed twice.")
        fits[name] = load(path)
    table = pz.compare_models(fits, folds=folds, by=by, data=data and table_in(data), seed=seed)
    about = [f"{name}: {'; '.join(fits[name].describe()[:2])}" for name in table.index]
    output.emit(
        format,
        {"models": table},
        about=[*about, f"Scored by {table.attrs['method']}. A higher elpd is better."],
        warnings=table.attrs["warnings"],
        extra={"method": table.attrs["method"]},
    )
