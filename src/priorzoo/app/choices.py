"""What the user chose in the sidebar, and the Python that does the same."""

from dataclasses import dataclass
from typing import Any

import priorzoo as pz
from priorzoo.app.jobs import run_job
from priorzoo.data import Table

SEED = 1


@dataclass(frozen=True)
class LoadedTable:
    """A table, the Python that gives it, and something that changes whenever it does."""

    table: Table
    loader: str | None
    identity: object
    name: str
    """What the page calls it."""
    typed: dict[str, tuple[int, int]] | None = None
    """The numbers that it was made of, where there is no file."""


@dataclass(frozen=True)
class Choices:
    """A table, and the arguments of `priorzoo.experiment` that are not at their defaults."""

    loaded: LoadedTable
    arguments: dict[str, Any]

    @property
    def key(self) -> object:
        """All that the experiment depends on."""
        return self.loaded.identity, self.arguments

    def experiment(self) -> pz.Experiment:
        """It is fitted once for these choices."""
        data = None if self.loaded.typed else self.loaded.table

        def judged() -> pz.Experiment:
            test = pz.experiment(data, **self.arguments, seed=SEED)
            test.verdict()
            return test

        return run_job("experiment", self.key, judged)

    def fit(self) -> pz.Fit:
        """The experiment's regression, which is fitted when a view first needs it."""
        test = self.experiment()
        return run_job("fit", self.key, lambda: test.fit)

    def python(self, money: dict[str, Any]) -> str:
        """A script that repeats it."""

        def keywords(values: dict[str, Any]) -> str:
            return ", ".join(f"{name}={value!r}" for name, value in values.items())

        loader, arguments = self.loaded.loader, keywords(self.arguments | {"seed": SEED})
        lines = ["import priorzoo as pz", "", *([f"data = {loader}"] if loader else [])]
        lines += [f"test = pz.experiment({'data, ' if loader else ''}{arguments})", "print(test.verdict())"]
        if self.arguments.keys() & {"treatment", "arms"}:
            lines.append("print(test.arms().to_string())")
        if "guardrails" in self.arguments:
            lines.append("print(test.metrics().to_string())")
        if money:
            lines.append(f"print(test.policies({keywords(money)}).to_string())")
        return "\n".join([*lines, ""])
