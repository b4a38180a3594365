"""A campaign folder: a manifest, and one file a chunk. docs/formats.md describes it."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from priorzoo.errors import InputError, listing
from priorzoo.files import PARTIAL, atomic, expand_home, library_versions, require_folder, write_text
from priorzoo.formulas.design import Design, GroupTerm
from priorzoo.messages import option
from priorzoo.simulations.running import locking, probes
from priorzoo.simulations.running.chunks import FORMAT, UNPACK_ERRORS, Chunk, PackedChunk, Span, unpack
from priorzoo.simulations.spec import measures
from priorzoo.simulations.spec.study import Study

MANIFEST = "campaign.json"
_PROBES = "probes.json"
_CHUNK_NAME = re.compile(r"(\d+)_(\d+)_(\d+)\.npz")
_ROW_ARRAYS = ("x", "y", "trials", "exposure", "formula_offset")


def manifest_of(study: Study) -> dict[str, Any]:
    """What a reader needs to know of a campaign, without running any of its code."""
    data, available = study.spec.data, study.measures
    places = {term: j for j, term in enumerate([*study.terms, *study.spec.estimands])}
    term_sets = {names: k for k, names in enumerate(dict.fromkeys(study.scored_terms))}
    return {
        "format": FORMAT,
        "name": study.spec.name,
        "seed": study.spec.seed,
        "replicates": study.replicates,
        "method_override": study.override,
        "spec": study.spec_as_json,
        "identity": study.identity,
        "fingerprint": study.fingerprint,
        "terms": list(places),
        "estimands": list(study.spec.estimands),
        "positive_estimands": study.positive_estimands,
        "term_sets": [[places[term] for term in names] for names in term_sets],
        "term_set": [term_sets[names] for names in study.scored_terms],
        "measures": available,
        "measure": study.spec.measure or available[0],
        "level": study.spec.level,
        "alternative": study.spec.alternative,
        "rank_draws": study.rank_draws,
        "fixed_parameters": study.fixed_parameters if study.rank_draws else [],
        "folds": data.folds,
        "files": list(data.files or ()),
        "derived": ["n"] if data.files or data.events_per_variable else [],
        "notes": study.notes,
        "scenarios": [scenario.factors for scenario in study.scenarios],
        "estimators": [{"estimator": one.label, **one.factors} for one in study.estimators],
        "versions": [library_versions()],
    }


class CampaignFolder:
    """Reads and writes one campaign's files."""

    def __init__(self, path: str | Path) -> None:
        self.path = expand_home(path)
        self._chunks = self.path / "chunks"

    def manifest(self) -> dict[str, Any]:
        """The stored manifest."""
        file = self.path / MANIFEST
        if not file.is_file():
            raise InputError(
                f"{self.path} is no campaign folder: it has no {MANIFEST}. Give the {option('out')} folder of `priorzoo"
                " simulate`."
            )
        try:
            manifest = json.loads(file.read_text(encoding="utf-8"))
            version = int(manifest["format"])
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{file} is damaged. Delete it and run the same command again: the chunks are kept."
            ) from None
        if version > FORMAT:
            raise InputError(f"{self.path} has format {version}, and this priorzoo reads up to {FORMAT}. Upgrade it.")
        return manifest

    @contextmanager
    def claimed(self, study: Study) -> Iterator[dict[str, Any]]:
        """Hold the folder for one run, and give its manifest."""
        require_folder(self.path)
        self._chunks.mkdir(parents=True, exist_ok=True)
        with locking.lock_folder(self.path):
            yield self._prepare(study)

    def finished_spans(self, study: Study) -> list[Span]:
        """The spans that a run of this study would find done. Nothing is written."""
        if not (self.path / MANIFEST).exists():
            return []
        self._matching_manifest(study)
        return [chunk.span for chunk in self.chunks(study.fingerprint, self.spans())]

    def _matching_manifest(self, study: Study) -> dict[str, Any]:
        stored = self.manifest()
        ours, theirs = study.identity, stored["identity"]
        if differing := [key for key in ours | theirs if ours.get(key) != theirs.get(key)]:
            raise InputError(
                f"{self.path} holds a different campaign (it differs in: {listing(differing)}). "
                f"Choose another {option('out')}, or resume with the same spec, {option('seed')} and"
                f" {option('method')}."
            )
        return stored

    def _prepare(self, study: Study) -> dict[str, Any]:
        manifest = manifest_of(study)
        if (self.path / MANIFEST).exists():
            stored = self._matching_manifest(study)
            new = [one for one in manifest["versions"] if one not in stored["versions"]]
            manifest["versions"] = stored["versions"] + new
            # A measure that the stored samples lack would cover only the new ones.
            manifest["measures"] = stored.get("measures", measures.MEASURES_OF_FORMAT_2)
            measures.require_measure(manifest["measure"], manifest["measures"])
        elif any(self._stored_fingerprint(span) not in (None, study.fingerprint) for span in self.spans()):
            raise InputError(f"{self.path} holds the chunks of a different campaign. Choose another {option('out')}.")
        for leftover in [*self.path.glob(f".*{PARTIAL}"), *self._chunks.glob(f".*{PARTIAL}")]:
            leftover.unlink()
        self._require_same_code(study)
        if not study.sources:
            (self.path / "rows.npz").unlink(missing_ok=True)
        for k, rows in enumerate(study.sources.values()):
            _write_rows(self.path / (f"rows_{k}.npz" if study.spec.data.files else "rows.npz"), rows)
        write_text(self.path / MANIFEST, json.dumps(manifest, indent=1))
        return manifest

    def _require_same_code(self, study: Study) -> None:
        """Refuse to add to chunks that the user's functions made when they behaved differently."""
        file, current = self.path / _PROBES, probes.probe_user_code(study)
        stored: dict[str, probes.Probe] = {}
        if self.spans():
            with suppress(FileNotFoundError, ValueError):  # A folder need not have one.
                stored = json.loads(file.read_text(encoding="utf-8"))
        if changed := [name for name, probe in stored.items() if not probes.agree(probe, current.get(name))]:
            raise InputError(
                f"{self.path} holds a different campaign: your code for {listing(changed)} gives other results than it"
                f" did, so a global, a file or a function that it uses has changed. Choose another {option('out')}, or"
                " undo the change."
            )
        if current and not stored:
            write_text(file, json.dumps(current))
        elif not stored:
            file.unlink(missing_ok=True)

    def sources(self, manifest: dict[str, Any]) -> dict[str, Any]:
        """The user's own rows, if the campaign has any, under the spec's key for them."""
        if names := manifest.get("files"):
            return {"files": {name: _read_rows(self.path / f"rows_{k}.npz", []) for k, name in enumerate(names)}}
        if (self.path / "rows.npz").exists():
            return {"file": _read_rows(self.path / "rows.npz", manifest["terms"])}
        return {}

    def _file(self, span: Span) -> Path:
        return self._chunks / f"{span.scenario:05d}_{span.start:07d}_{span.stop:07d}.npz"

    def spans(self) -> list[Span]:
        """The spans that have a file, sound or not, in order."""
        names = (_CHUNK_NAME.fullmatch(file.name) for file in self._chunks.glob("*.npz"))
        return sorted(Span(*map(int, name.groups())) for name in names if name)

    def write(self, chunk: PackedChunk) -> None:
        """Store a chunk, whole or not at all."""
        with atomic(self._file(chunk.span)) as file:
            file.write(chunk.content)

    def _load(self, span: Span) -> tuple[Chunk, str] | None:
        try:
            return unpack(self._file(span).read_bytes())
        except UNPACK_ERRORS:
            return None

    def _stored_fingerprint(self, span: Span) -> str | None:
        return loaded[1] if (loaded := self._load(span)) else None

    def read(self, span: Span, fingerprint: str) -> Chunk | None:
        """A chunk, or None if its file fails its checksums or belongs elsewhere."""
        chunk, stored = self._load(span) or (None, None)
        return chunk if chunk and stored == fingerprint and chunk.span == span else None

    def chunks(self, fingerprint: str, spans: list[Span], *, discard_damaged: bool = False) -> Iterator[Chunk]:
        """The sound chunks among these ordered spans, one in memory at a time, with no replicate twice."""
        last = Span(-1, 0, 0)
        for span in spans:
            overlaps = span.scenario == last.scenario and span.start < last.stop
            if not overlaps and (chunk := self.read(span, fingerprint)):
                last = span
                yield chunk
            elif discard_damaged:
                self._file(span).unlink()


def _write_rows(path: Path, rows: Design) -> None:
    """Store the numbers and names of the user's own rows."""
    arrays: dict[str, Any] = {name: getattr(rows, name) for name in _ROW_ARRAYS}
    for k, term in enumerate(rows.groups):
        arrays |= {f"codes_{k}": term.codes, f"slope_{k}": term.slope}
    groups = [[term.effect, term.columns, term.levels, term.bundle] for term in rows.groups]
    arrays["about"] = np.array(json.dumps({"terms": rows.terms, "groups": groups}))
    with atomic(path) as file:
        np.savez(file, **{name: array for name, array in arrays.items() if array is not None})


def _read_rows(path: Path, terms: list[str]) -> Design:
    """The user's stored rows. Formats 1 and 2 have no response or names here, and their `terms` are the campaign's."""
    with np.load(path) as stored:
        about: dict[str, Any] = {"terms": terms, "groups": []}
        if "about" in stored:
            about = json.loads(str(stored["about"]))
        groups = tuple(
            GroupTerm(effect, tuple(columns), tuple(levels), stored[f"codes_{k}"], stored.get(f"slope_{k}"), bundle)
            for k, (effect, columns, levels, bundle) in enumerate(about["groups"])
        )
        arrays: dict[str, Any] = {name: stored[name] for name in _ROW_ARRAYS if name in stored}
    arrays.setdefault("y", np.zeros(len(arrays["x"])))
    return Design(terms=tuple(about["terms"]), groups=groups, **arrays)
