"""The design: the response, the design matrix and the group terms that a model is fitted to."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from priorzoo.alerts import Alert
from priorzoo.arrays import Array
from priorzoo.data.levels import Values, to_pandas
from priorzoo.errors import unknown

ResponseKind = Literal["binary", "count", "real", "positive"]
INTERCEPT = "Intercept"
ZERO = "zero:"
"""What the names of the zero part begin with."""
UNKNOWN_LEVEL = -1
"""The level of a row whose group is new, or not given."""


@dataclass(frozen=True)
class Recipe:
    """How a table became a design. Plain values only, so that it can be stored as JSON."""

    formula: str
    kind: ResponseKind
    trials: str | None = None
    exposure: str | None = None
    success: str | None = None
    reference: dict[str, str] = field(default_factory=dict)
    frequency: str | None = None
    zero: str | None = None
    """The zeros' own formula, which has no response."""

    @property
    def denominator_columns(self) -> list[str]:
        """The columns that are named as the trials, the exposure and the frequency."""
        return [name for name in (self.trials, self.exposure, self.frequency) if name is not None]


@dataclass(frozen=True, eq=False)
class GroupTerm:
    """A random effect: an intercept or a slope that varies by the levels of a factor."""

    effect: str
    """The slope's name, or "1"."""
    columns: tuple[str, ...]
    """The columns whose labels, joined, name a row's level."""
    levels: tuple[str, ...]
    codes: np.ndarray
    """Each row's position in `levels`."""
    slope: Array | None = None
    bundle: int | None = None
    """A number that correlated terms share."""
    by_argument: bool = False
    """Whether it comes from the argument `group`, and not from the formula. Its columns are then not in the frame."""
    prefix: str = ""
    """`ZERO`, for a term of the zero part."""

    @property
    def factor(self) -> str:
        """What the levels are of."""
        return ":".join(self.columns)

    @property
    def name(self) -> str:
        """As in 1|g."""
        return "group" if self.by_argument else f"{self.prefix}{self.effect}|{self.factor}"

    @property
    def sd(self) -> str:
        """The name of its effects' standard deviation."""
        return "group_sd" if self.by_argument else f"{self.prefix}sd({self.effect}|{self.factor})"

    @property
    def loadings(self) -> Array:
        """What its effect multiplies on each row: the row's entry in the random-effects design matrix."""
        return np.ones(len(self.codes)) if self.slope is None else self.slope

    def take(self, rows: np.ndarray) -> GroupTerm:
        """The term on these rows, with all its levels."""
        return replace(self, codes=self.codes[rows], slope=None if self.slope is None else self.slope[rows])


class _LazyFrame:
    """A field that may be given a frame's columns, and builds the frame when it is first read.

    Most fits never read theirs, and pandas takes as long to build one as a small fit's chain takes to run.
    """

    def __get__(self, design: Design | None, owner: object = None) -> pd.DataFrame | None:
        stored = {"frame": None} if design is None else vars(design)  # The class gives the field's default.
        if isinstance(columns := stored["frame"], dict):
            stored["frame"] = pd.DataFrame({name: to_pandas(values) for name, values in columns.items()}, copy=False)
        return stored["frame"]

    def __set__(self, design: Design, frame: pd.DataFrame | dict[str, Values] | None) -> None:
        vars(design)["frame"] = frame


@dataclass(frozen=True, eq=False)
class Design:
    """A response and a matrix of predictors, a row an observation and a column a term.

    The fields up to `groups` are all that an engine needs, so simulated samples stop there. The rest
    tie the numbers to the table that they came from.
    """

    x: Array
    y: Array
    terms: tuple[str, ...]
    trials: Array | None = None
    exposure: Array | None = None
    formula_offset: Array | None = None
    """The sum of the formula's offset() terms."""
    frequency: Array | None = None
    """Frequency weights, which say how many equal rows each row stands for: whole numbers from 1."""
    weights: Array | None = None
    """Survey weights: each row's log-likelihood is multiplied by its weight."""
    groups: tuple[GroupTerm, ...] = ()
    response: str = "y"
    success: str | None = None
    """The level of a binary response that counts as 1."""
    blocks: dict[str, tuple[int, ...]] = field(default_factory=dict)
    """The columns of each formula term, so that a factor's columns can be kept together."""
    rows: NDArray[np.int64] | None = None
    """Each row's position in the table, from 0. Dropped rows leave gaps."""
    index: pd.Index | None = None
    """Each row's label in the pandas frame that it came from. Other sources have none."""
    frame: _LazyFrame = _LazyFrame()
    """The cleaned columns in use, on the kept rows. Factors are categoricals, baseline first."""
    recipe: Recipe | None = None
    notes: tuple[Alert, ...] = ()
    """What the user should know about the reading: dropped rows, merged spellings."""
    zero_terms: int = 0
    """How many of the last columns belong to the zeros' own formula. Its group terms come last too."""
    prefix: str = ""
    """`ZERO`, where this design is a zero part alone."""

    @property
    def zero_columns(self) -> range:
        """The columns of the zero part. Those before its `start` are the count part's, or the only part's."""
        return range(len(self.terms) - self.zero_terms, len(self.terms))

    @property
    def slope_columns(self) -> list[int]:
        """Every column that is no part's intercept."""
        return [j for j, term in enumerate(self.terms) if term not in (INTERCEPT, ZERO + INTERCEPT)]

    @property
    def has_intercept(self) -> bool:
        """Whether column 0 is the intercept."""
        return self.terms[:1] == (self.prefix + INTERCEPT,)

    @property
    def offset(self) -> Array:
        """What the linear predictor holds besides the terms: the log of the exposure, and the formula's offsets."""
        offset = np.zeros(len(self.y)) if self.exposure is None else np.log(self.exposure)
        return offset if self.formula_offset is None else offset + self.formula_offset

    @property
    def copies(self) -> Array:
        """The frequency of each row, or ones."""
        return np.ones(len(self.y)) if self.frequency is None else self.frequency

    @property
    def contacts(self) -> Array:
        """How many trials each row stands for, with its copies."""
        return self.size * self.copies

    @property
    def effect_starts(self) -> NDArray[np.int64]:
        """Where each group term's effects begin, once they are laid end to end, and then their number."""
        return np.cumsum([0, *(len(term.levels) for term in self.groups)])

    @property
    def row_index(self) -> pd.Index:
        """The index of any table with a row for each fitted row: the frame's own, or else the row numbers."""
        return pd.Index(self.row_numbers, name="row") if self.index is None else self.index

    @property
    def row_numbers(self) -> NDArray[np.int64]:
        """Each row's number among the table's rows of data, from 1."""
        return 1 + (np.arange(len(self.y)) if self.rows is None else self.rows)

    def columns_of(self, terms: str | Iterable[str]) -> list[int]:
        """The columns of formula terms, such as `offer`, or of single coefficients, such as `offer[T.gift]`."""
        known = {term: (j,) for j, term in enumerate(self.terms)} | self.blocks
        columns: set[int] = set()
        for term in [terms] if isinstance(terms, str) else terms:
            spelt = next((name for name in (term, term.replace("`", "")) if name in known), None)
            if spelt is None:
                raise unknown("term", term, known)
            columns.update(known[spelt])
        return sorted(columns)

    def take(self, rows: np.ndarray) -> Design:
        """The design on these rows."""
        fields = ("x", "y", "trials", "exposure", "formula_offset", "frequency", "weights", "rows", "index")
        arrays = {name: getattr(self, name)[rows] for name in fields if getattr(self, name) is not None}
        groups = tuple(term.take(rows) for term in self.groups)
        return replace(self, frame=None if self.frame is None else self.frame.iloc[rows], groups=groups, **arrays)

    def without(self, columns: Iterable[int]) -> Design:
        """The design less these columns. It no longer matches its recipe, so it has none."""
        kept = sorted(set(range(len(self.terms))) - set(columns))
        place = {old: new for new, old in enumerate(kept)}
        blocks = {term: tuple(place[j] for j in block if j in place) for term, block in self.blocks.items()}
        return replace(
            self,
            x=np.ascontiguousarray(self.x[:, kept]),
            terms=tuple(self.terms[j] for j in kept),
            blocks={term: block for term, block in blocks.items() if block},
            recipe=None,
        )

    @property
    def size(self) -> Array:
        """The trials of each row, or ones."""
        return np.ones(len(self.y)) if self.trials is None else self.trials
