"""What the user chose in the sidebar, and the Python that does the same."""

from dataclasses import dataclass
from typing import Any

from priorzoo.data import quote
from priorzoo.models.families import FAMILIES

SEED = 1


@dataclass(frozen=True)
class Choices:
    """`loader` is Python that gives the table, and `identity` changes whenever the table does."""

    loader: str
    identity: object
    response: str
    treatment: str | None
    control: str | None
    covariates: tuple[str, ...]
    segment: str | None
    options: dict[str, Any]
    """Family, success, trials, exposure, and the control as the treatment's baseline."""
    prior: str
    numbered: tuple[str, ...] = ()
    """The columns of numbers that are taken as factors."""

    @property
    def formula(self) -> str:
        """The response on the treatment and covariates. The treatment's effect may differ by segment."""

        def written(name: str) -> str:
            return f"C({quote(name)})" if name in self.numbered else quote(name)

        terms = [written(name) for name in (self.treatment, *self.covariates) if name]
        if self.treatment and self.segment:
            terms.append(f"{written(self.treatment)}:{written(self.segment)}")
        return f"{quote(self.response)} ~ {' + '.join(terms) or 1}"

    @property
    def binary(self) -> bool:
        """Whether the response is of successes, and not of counts."""
        return FAMILIES[self.options["family"]].kind == "binary"

    @property
    def model(self) -> tuple[object, ...]:
        """All that a result depends on, but the prior."""
        return self.identity, self.formula, self.options

    def python(self, lift: dict[str, Any]) -> str:
        """A script that repeats the fit."""

        def keywords(values: dict[str, Any]) -> str:
            return ", ".join(f"{name}={value!r}" for name, value in values.items() if value is not None)

        lines = [
            "import priorzoo as pz",
            "",
            f"data = {self.loader}",
            f"fit = pz.fit({self.formula!r}, data, {keywords(self.options | {'prior': self.prior, 'seed': SEED})})",
            "print(fit)",
        ]
        if lift:
            lines.append(f"print(fit.lift({keywords(lift)}))")
        return "\n".join([*lines, ""])
