"""The unit of work and of storage: every estimate for a range of one scenario's replicates, and its file's bytes.

A cluster's workers pack their own chunks, so that the driver only has to write them.
"""

import io
import json
import zipfile
import zlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.diagnostics.prediction_scores import SCORES
from priorzoo.inference.outcome import FIGURES, Outcome, Status
from priorzoo.simulations.spec.study import Study

NO_ESTIMATE = [Status.NONEXISTENT, Status.FAILED]
NOT_RUN = -1
"""In place of a status: advice had dropped the estimator, and never fitted it to this sample."""
FORMAT = 4
"""The version of campaign folders (docs/formats.md). An earlier one is read as it is, and extended in this."""
UNPACK_ERRORS = (
    OSError,
    ValueError,
    KeyError,
    EOFError,
    NotImplementedError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
)
"""What unpacking a damaged file can raise."""


class Span(NamedTuple):
    """Replicates `start` to `stop` - 1 of a scenario."""

    scenario: int
    start: int
    stop: int

    @property
    def samples(self) -> int:
        """How many replicates those are."""
        return self.stop - self.start


@dataclass(frozen=True, eq=False)
class Chunk:
    """Every array's first axis is the replicate."""

    span: Span
    truth: Array
    """(replicate, term), for the scenario's own terms and then the estimands. NaN where the responses are real."""
    separation: np.ndarray
    figures: Array
    """(replicate, estimator, term, FIGURES), NaN where there is no estimate."""
    status: np.ndarray
    """(replicate, estimator)."""
    ess: Array
    """(replicate, estimator): the least over terms, NaN without a chain."""
    scores: Array
    """(replicate, estimator, SCORES), with none of those unless the campaign predicts."""
    ranks: np.ndarray
    """(replicate, estimator, term): the truth's among the draws, or -1. With no terms unless the campaign ranks."""
    inclusion: Array
    """(replicate, estimator, term): the probability of not being zero, or NaN. With no terms unless a prior selects."""
    errors: dict[int, str]
    """The first error of each estimator that failed."""

    ARRAYS = ("truth", "separation", "figures", "status", "ess", "scores", "ranks", "inclusion")

    @classmethod
    def empty(
        cls,
        span: Span,
        estimators: int,
        terms: int,
        *,
        predicts: bool = False,
        ranks: bool = False,
        selects: bool = False,
    ) -> "Chunk":
        """One with no estimate yet."""
        shape = (span.samples, estimators)
        truth, separation = np.empty((shape[0], terms)), np.zeros(shape[0], np.int8)
        figures = np.full((*shape, terms, len(FIGURES)), np.nan)
        scores = np.full((*shape, len(SCORES) if predicts else 0), np.nan)
        status, ess = np.zeros(shape, np.int8), np.full(shape, np.nan)
        ranked = np.full((*shape, terms if ranks else 0), -1, np.int8)
        inclusion = np.full((*shape, terms if selects else 0), np.nan)
        return cls(span, truth, separation, figures, status, ess, scores, ranked, inclusion, {})

    @classmethod
    def of(cls, study: Study, span: Span) -> "Chunk":
        """An empty one with room for all that this study stores."""
        terms, spec, selects = len(study.scored_terms[span.scenario]), study.spec, "selection" in study.measures
        return cls.empty(
            span, len(study.estimators), terms, predicts=spec.data.predicts, ranks=spec.sbc, selects=selects
        )

    @property
    def flags(self) -> np.ndarray:
        """(replicate, estimator, Status): which apply. A median shows in its lack of an sd, whatever the status."""
        flags = self.status[..., None] == np.arange(len(Status))
        no_sd = (np.isfinite(self.figures[..., 0]) & np.isnan(self.figures[..., 1])).any(axis=2)
        flags[..., Status.MEDIAN] |= no_sd & np.isfinite(self.ess)
        return flags

    @property
    def omitted(self) -> np.ndarray:
        """(replicate, estimator, term): where a fit that did not fail has no estimate of a term or an estimand."""
        return np.isnan(self.figures[..., 0]) & ~np.isin(self.status, NO_ESTIMATE)[..., None]

    @property
    def nbytes(self) -> int:
        """The bytes of its arrays."""
        return sum(getattr(self, name).nbytes for name in self.ARRAYS)

    def record(self, row: int, estimators: list[int], outcome: Outcome, terms: slice | np.ndarray) -> None:
        """Keep what these estimators, whose model has these of the terms, gave on a sample."""
        at = estimators if len(estimators) > 1 else slice(estimators[0], estimators[0] + 1)  # A slice is far quicker.
        self.status[row, at], self.ess[row, at] = outcome.status, outcome.ess
        if isinstance(terms, slice):
            self.figures[row, at, terms] = outcome.figures
        else:
            self.figures[row][np.ix_(estimators, terms)] = outcome.figures
        if outcome.inclusion is not None and self.inclusion.size:
            self.inclusion[row, estimators[0], terms] = outcome.inclusion
        if outcome.error is not None:
            for k in np.array(estimators)[outcome.status == Status.FAILED].tolist():
                self.errors.setdefault(k, outcome.error)

    def record_figures(self, first: int, estimators: list[int], figures: Array, terms: slice | np.ndarray) -> None:
        """Keep figures that came with no chain and no fault, for the samples from row `first` on."""
        columns = np.arange(self.figures.shape[2])[terms]
        self.figures[first : first + len(figures), np.array(estimators)[:, None], columns] = figures

    def truncated(self, stop: int) -> "Chunk":
        """The chunk without the replicates from `stop` on."""
        span = self.span._replace(stop=min(stop, self.span.stop))
        arrays = {name: getattr(self, name)[: span.samples] for name in self.ARRAYS}
        return Chunk(span, errors=self.errors, **arrays)


class PackedChunk(NamedTuple):
    """A chunk's span and file."""

    span: Span
    content: bytes


def pack(chunk: Chunk, fingerprint: str) -> PackedChunk:
    """The file of a chunk of the campaign with this fingerprint."""
    about = {"format": FORMAT, "fingerprint": fingerprint, "span": chunk.span, "errors": chunk.errors}
    file = io.BytesIO()
    arrays = {name: array for name in Chunk.ARRAYS if (array := getattr(chunk, name)).size}
    about["arrays"] = list(arrays)
    np.savez(file, about=np.array(json.dumps(about)), **arrays)
    return PackedChunk(chunk.span, file.getvalue())


def unpack(content: bytes) -> tuple[Chunk, str]:
    """A chunk, and its campaign's fingerprint."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:

        def member(name: str) -> np.ndarray:
            return np.load(io.BytesIO(archive.read(f"{name}.npy")))  # Reading it whole verifies its checksum.

        about = json.loads(str(member("about")))
        earlier = Chunk.ARRAYS[: 6 if about["format"] > 2 else 5]  # Before format 4, a file does not list its own.
        arrays = {name: member(name) for name in about.get("arrays", earlier)}
    for name in Chunk.ARRAYS:
        arrays.setdefault(name, np.zeros((*arrays["status"].shape, 0)))
    if 0 < (stored := arrays["scores"].shape[-1]) < len(SCORES):  # Format 3 lacks the last.
        arrays["scores"] = np.pad(arrays["scores"], [(0, 0), (0, 0), (0, len(SCORES) - stored)], constant_values=np.nan)
    errors = {int(k): text for k, text in about["errors"].items()}
    return Chunk(Span(*about["span"]), errors=errors, **arrays), about["fingerprint"]
