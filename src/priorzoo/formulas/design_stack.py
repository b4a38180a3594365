"""Many small designs laid end to end, so that one array operation serves them all."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from priorzoo.arrays import Array
from priorzoo.formulas.design import Design

_NEUTRAL_VALUES = {"y": 0.0, "trials": 1.0, "exposure": 1.0, "formula_offset": 0.0}
"""A sample's columns beside `x`, and what stands in where only other samples have one."""


@dataclass(frozen=True, eq=False)
class DesignStack:
    """Samples with the same terms, and with no frequencies or weights."""

    whole: Design
    """The rows of them all, without any groups."""
    bounds: np.ndarray
    """Where each sample begins, and then the number of rows."""
    parts: Sequence[Design] = ()
    """The samples themselves, if they were made one by one."""

    @classmethod
    def of(cls, designs: Sequence[Design]) -> Self:
        """These samples, in order."""
        columns: dict[str, Any] = {}
        if len(designs) > 1:  # One alone may be large, and needs no copy.
            columns["x"] = np.concatenate([one.x for one in designs])
            for name, neutral in _NEUTRAL_VALUES.items():
                if any(getattr(one, name) is not None for one in designs):
                    columns[name] = np.concatenate([_column(one, name, neutral) for one in designs])
        bounds = np.cumsum([0, *(len(one.y) for one in designs)], dtype=np.int64)
        return cls(replace(designs[0], groups=(), **columns), bounds, designs)

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def __getitem__(self, k: int) -> Design:
        if self.parts:
            return self.parts[k]
        return self.whole if len(self) == 1 else self.whole.take(self._rows_of(k))

    def __iter__(self) -> Iterator[Design]:
        return (self[k] for k in range(len(self)))

    def _rows_of(self, k: int) -> np.ndarray:
        return np.arange(self.bounds[k], self.bounds[k + 1])

    def with_columns(self, **columns: Array) -> Self:
        """The same samples with other values of `y`, `trials` or `exposure`, given for all the rows."""
        parts = []
        for k, part in enumerate(self.parts):
            own: dict[str, Any] = {name: values[self._rows_of(k)] for name, values in columns.items()}
            parts.append(replace(part, **own))
        return replace(self, whole=replace(self.whole, **dict[str, Any](columns)), parts=parts)

    def changed(self, change: Callable[[Design], Design]) -> Self:
        """The samples after a change that keeps their rows."""
        if self.parts:
            return self.of([change(part) for part in self.parts])
        return replace(self, whole=change(self.whole))


def _column(design: Design, name: str, neutral: float) -> Array:
    values = getattr(design, name)
    return np.full(len(design.y), neutral) if values is None else values
