"""The flags of `priorzoo fit` and `show` that interpret a fit: hypotheses, slopes, effects and predictive draws."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import priorzoo as pz
from priorzoo.alerts import Alert
from priorzoo.cli import options, output
from priorzoo.cli.options import option
from priorzoo.errors import InputError, listing, unknown
from priorzoo.files import atomic

KeptDraws = Annotated[int | None, option("Thin each chain of --predict-draws to this many.", "Predictions", "N")]


@dataclass
class Interpretation(options.PredictionOptions):
    """Questions about functions of the parameters."""

    predict_draws: Annotated[
        Path | None,
        option("Write draws for the --predict rows, or the fitted ones, as .nc or .csv.", "Predictions", "FILE"),
    ] = None
    kind: Annotated[str, option("Of those draws: mean, response or link.", "Predictions")] = "mean"
    hypothesis: Annotated[
        list[str] | None, option("Such as 'x1 - x2 > 0'. Repeat for more.", "Interpretation", "TEXT")
    ] = None
    slopes: Annotated[
        list[str] | None, option("This predictor's average marginal effect. Repeat for more.", "Interpretation", "COL")
    ] = None
    plot_effects: Annotated[
        Path | None, option("Draw the conditional effects, as .png, .svg or .pdf.", "Interpretation", "FILE")
    ] = None
    terms: Annotated[
        list[str] | None, option("A panel of that plot, such as x or x:z. Repeat for more.", "Interpretation", "TERM")
    ] = None

    def __post_init__(self) -> None:
        from priorzoo.analysis.questions.predictive_draws import KINDS

        super().__post_init__()
        if self.kind not in KINDS:
            raise unknown("kind of draws:", self.kind, KINDS)
        if self.kind != "mean" and self.predict_draws is None:
            raise InputError("--kind describes predictive draws. Add --predict-draws FILE.")
        if self.terms and self.plot_effects is None:
            raise InputError("--terms describes the plot of effects. Add --plot-effects FILE.")
        _check_file("--predict-draws", self.predict_draws, (".nc", ".csv"))
        _check_file("--plot-effects", self.plot_effects, (".png", ".svg", ".pdf"))
        if self.predict_draws and self.predict and self.predict_draws.resolve() == self.predict.resolve():
            raise InputError(f"--predict-draws would replace {self.predict}, which holds the rows. Name another file.")

    def interpretation_names(self) -> list[str]:
        """The names of the tables that `interpretations` will give."""
        return [name for name in ("hypothesis", "slopes") if getattr(self, name)]

    def interpretations(self, fit: "pz.Fit", by: str | None) -> dict[str, Any]:
        """The tables asked for."""
        tables = {}
        if self.hypothesis:
            tables["hypothesis"] = fit.hypothesis(self.hypothesis)
        if self.slopes:
            tables["slopes"] = fit.slopes(self.slopes, by)
        return tables

    def write_files(self, fit: "pz.Fit", at: list[str] | None, draws: int | None) -> list[Alert]:
        """Write the draws and the plot that were asked for, and return the draws' warnings."""
        from priorzoo.analysis.fit import record_of
        from priorzoo.analysis.questions.predictive_draws import predict_draws

        notes: list[Alert] = []
        if self.predict_draws:
            values, notes = predict_draws(record_of(fit), self.predict, self.kind, draws, None, self.incomplete)
            _write_draws(values, self.predict_draws)
            output.note([f"Wrote the draws to {self.predict_draws}"])
        elif draws is not None:
            raise InputError("--draws thins predictive draws. Add --predict-draws FILE.")
        if self.plot_effects:
            _write_figure(
                pz.plot(fit, "effects", terms=self.terms, at=options.parse_pairs(at, "--at")), self.plot_effects
            )
            output.note([f"Wrote the plot to {self.plot_effects}"])
        return notes


def _check_file(flag: str, path: Path | None, suffixes: tuple[str, ...]) -> None:
    if path is not None and (path.suffix.lower() not in suffixes or path.is_dir()):
        raise InputError(
            f"{flag} takes the name of a file to write, which ends in one of {listing(suffixes)}: not {path}."
        )


def _write_draws(values: Any, path: Path) -> None:
    """A CSV file has a row for each chain and draw, and a column for each predicted row."""
    import pandas as pd

    labels = values.indexes["obs"]
    if not pd.api.types.is_numeric_dtype(labels):  # A saved fit may keep any labels of the frame that it came from.
        values = values.assign_coords(obs=list(map(str, labels)))
    with atomic(path) as file:
        if path.suffix.lower() == ".nc":
            with values.to_netcdf(engine="h5netcdf") as content:
                file.write(content)
        else:
            index = pd.MultiIndex.from_product([values.indexes["chain"], values.indexes["draw"]])
            names = [f"{values.name}[{label}]" for label in labels]
            table = pd.DataFrame(values.to_numpy().reshape(len(index), -1), index, names, copy=False)
            table.to_csv(file, lineterminator="\n")


def _write_figure(figure: Any, path: Path) -> None:
    import matplotlib.pyplot as plt

    from priorzoo.reports.plots.canvas import styled

    with styled(), atomic(path) as file:
        figure.savefig(file, format=path.suffix.lower()[1:], dpi=150)
        plt.close(figure)
