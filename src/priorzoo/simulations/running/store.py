"""A campaign folder: a manifest, and one file a chunk. docs/formats.md describes it."""

import io
import json
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from priorzoo.errors import InputError, listing
from priorzoo.files import PARTIAL, atomic, library_versions, require_folder, write_text
from priorzoo.formulas.design import Design
from priorzoo.messages import option
from priorzoo.simulations.running import locking, probes
from priorzoo.simulations.running.chunks import Chunk, Span
from priorzoo.simulations.spec.study import Study, row_arrays

FORMAT = 2
"""2 adds two statuses, a formula's offset and the probes. A folder of format 1 is read as it is, and extended as 2."""
MANIFEST = "campaign.json"
_PROBES = "probes.json"
_CHUNK_NAME = re.compile(r"(\d+)_(\d+)_(\d+)\.npz")
_DAMAGE = (OSError, ValueError, KeyError, EOFError, NotImplementedError, RuntimeError, zipfile.BadZipFile, zlib.error)


def manifest_of(study: Study) -> dict[str, Any]:
    """What a reader needs to know of a campaign, without running any of its code."""
    return {
        "format": FORMAT,
        "name": study.spec.name,
        "seed": study.spec.seed,
        "replicates": study.spec.replicates,
        "method_override": study.override,
        "spec": study.plain,
        "identity": study.identity,
        "fingerprint": study.fingerprint,
        "terms": list(study.terms),
        "scenarios": [scenario.factors for scenario in study.scenarios],
        "estimators": [{"estimator": one.label, **one.factors} for one in study.estimators],
        "versions": [library_versions()],
    }


class Folder:
    """Reads and writes one campaign's files."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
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
        with locking.held(self.path):
            yield self._begin(study)

    def _begin(self, study: Study) -> dict[str, Any]:
        manifest = manifest_of(study)
        if (self.path / MANIFEST).exists():
            stored = self.manifest()
            if differing := [
                key for key, digest in manifest["identity"].items() if stored["identity"].get(key) != digest
            ]:
                raise InputError(
                    f"{self.path} holds a different campaign (it differs in: {listing(differing)}). "
                    f"Choose another {option('out')}, or resume with the same spec, {option('seed')} and"
                    f" {option('method')}."
                )
            manifest["versions"] = stored["versions"] + [
                one for one in manifest["versions"] if one not in stored["versions"]
            ]
        elif any(self._stored_fingerprint(span) not in (None, study.fingerprint) for span in self.spans()):
            raise InputError(f"{self.path} holds the chunks of a different campaign. Choose another {option('out')}.")
        for leftover in [*self.path.glob(f".*{PARTIAL}"), *self._chunks.glob(f".*{PARTIAL}")]:
            leftover.unlink()
        self._require_same_code(study)
        if study.source is None:
            (self.path / "rows.npz").unlink(missing_ok=True)
        else:
            with atomic(self.path / "rows.npz") as file:
                np.savez(file, x=study.source.x, **row_arrays(study.source))
        write_text(self.path / MANIFEST, json.dumps(manifest, indent=1))
        return manifest

    def _require_same_code(self, study: Study) -> None:
        """Refuse to add to chunks that the user's functions made when they behaved differently."""
        file, current = self.path / _PROBES, probes.of_code(study)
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

    def source(self, terms: list[str]) -> Design | None:
        """The user's own rows, if the campaign was drawn on them."""
        if not (self.path / "rows.npz").exists():
            return None
        with np.load(self.path / "rows.npz") as stored:
            return Design(y=np.zeros(len(stored["x"])), terms=tuple(terms), **stored)

    def _file(self, span: Span) -> Path:
        return self._chunks / f"{span.scenario:05d}_{span.start:07d}_{span.stop:07d}.npz"

    def spans(self) -> list[Span]:
        """The spans that have a file, sound or not, in order."""
        names = (_CHUNK_NAME.fullmatch(file.name) for file in self._chunks.glob("*.npz"))
        return sorted(Span(*map(int, name.groups())) for name in names if name)

    def write(self, chunk: Chunk, fingerprint: str) -> None:
        """Store a chunk, whole or not at all."""
        about = {"format": FORMAT, "fingerprint": fingerprint, "span": chunk.span, "errors": chunk.errors}
        # Packed in memory: every small write to a file would queue for the GIL behind the workers.
        packed = io.BytesIO()
        np.savez(packed, about=np.array(json.dumps(about)), **{name: getattr(chunk, name) for name in Chunk.ARRAYS})
        with atomic(self._file(chunk.span)) as file:
            file.write(packed.getbuffer())

    def _load(self, span: Span) -> tuple[dict[str, Any], dict[str, np.ndarray]] | None:
        try:
            with zipfile.ZipFile(self._file(span)) as archive:  # Reading a member whole verifies its checksum.
                arrays = {name: np.load(io.BytesIO(archive.read(f"{name}.npy"))) for name in ("about", *Chunk.ARRAYS)}
            return json.loads(str(arrays.pop("about"))), arrays
        except _DAMAGE:
            return None

    def _stored_fingerprint(self, span: Span) -> str | None:
        return loaded[0]["fingerprint"] if (loaded := self._load(span)) else None

    def read(self, span: Span, fingerprint: str) -> Chunk | None:
        """A chunk, or None if its file fails its checksums or belongs elsewhere."""
        loaded = self._load(span)
        if loaded is None or loaded[0]["fingerprint"] != fingerprint or Span(*loaded[0]["span"]) != span:
            return None
        return Chunk(span, errors={int(k): text for k, text in loaded[0]["errors"].items()}, **loaded[1])

    def chunks(self, fingerprint: str, spans: list[Span], *, discard_damaged: bool = False) -> Iterator[Chunk]:
        """The sound chunks among these ordered spans, one in memory at a time, with no replicate twice."""
        last = Span(-1, 0, 0)
        for span in spans:
            overlaps = span.scenario == last.scenario and span.start < last.stop
            if chunk := None if overlaps else self.read(span, fingerprint):
                last = span
                yield chunk
            elif discard_damaged:
                self._file(span).unlink()
