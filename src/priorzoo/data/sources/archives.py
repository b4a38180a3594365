"""Unpack the one table in a gzip or zip file."""

from __future__ import annotations

import contextlib
import gzip
import os
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import PurePosixPath
from typing import IO, BinaryIO, NamedTuple, cast

from priorzoo.data import limits
from priorzoo.data.sources.signatures import GZIP, ZIP
from priorzoo.errors import InputError, listing

_BLOCK = 1 << 20
_IN_MEMORY = 1 << 24
_BOMB_RATIO = 200
_SYSTEM_FILES = re.compile(r"(?i)(?:^|/)(?:__MACOSX/|\.[^./]|~\$|Thumbs\.db$|desktop\.ini$)")
_DOCUMENTS = re.compile(r"(?i)(?:^|/)(?:read ?me|licen[cs]e|lisez-?moi)(?:\.txt)?$|\.(?:pdf|md|docx?|html?|png|jpe?g)$")
_ENCRYPTED = 0x1


class Member(NamedTuple):
    """The table in an archive, unpacked as it is read."""

    stream: IO[bytes]
    name: str
    notes: list[str]
    """What was passed over."""
    expected_size: Callable[[int], int]
    """Its bytes in all, as far as they can be told once so many have been read."""


def is_archive(file: BinaryIO, start: bytes) -> bool:
    """Whether this is a gzip file, or a zip file other than a workbook, which is zipped too."""
    if not start.startswith(ZIP):
        return start.startswith(GZIP)
    try:
        with zipfile.ZipFile(file) as archive:
            parts = {name.lower().replace("\\", "/") for name in archive.namelist()}
    except (zipfile.BadZipFile, NotImplementedError, OSError, ValueError):
        return True
    finally:
        file.seek(0)
    return not parts & {"[content_types].xml", "xl/workbook.xml", "xl/workbook.bin", "content.xml"}


@contextlib.contextmanager
def unpacked(file: BinaryIO, name: str) -> Iterator[tuple[BinaryIO, str, list[str]]]:
    """The table's file, its name for messages, and notes on what was passed over. Measure the archive first."""
    with tempfile.SpooledTemporaryFile(_IN_MEMORY) as copy:
        with member(file, name) as table:
            shutil.copyfileobj(table.stream, copy, _BLOCK)
        copy.seek(0)
        yield cast(BinaryIO, copy), table.name, table.notes


@contextlib.contextmanager
def member(file: BinaryIO, name: str) -> Iterator[Member]:
    """The archive's one table. A fault in unpacking it is refused as the archive's."""
    is_gzip = file.read(2) == GZIP
    try:
        with (_gzip_member if is_gzip else _zip_member)(file, name) as table:
            yield table
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, OSError, ValueError) as error:
        raise InputError(
            f"{name} cannot be read as a workbook or unpacked ({error}). Download or export it again."
        ) from None


@contextlib.contextmanager
def _gzip_member(file: BinaryIO, name: str) -> Iterator[Member]:
    packed_size = file.seek(-4, os.SEEK_END) + 4
    stated = int.from_bytes(file.read(4), "little")
    file.seek(0)

    def expected_size(read: int) -> int:
        # The rate so far is trusted where it is past any real table's, or as far as gzip's last four bytes,
        # which a cut download leaves arbitrary, agree with it.
        ratio = read / max(file.tell(), 1)
        projected = int(ratio * packed_size)
        return projected if ratio > _BOMB_RATIO or stated > limits.FILE_BYTES else min(projected, stated)

    with gzip.GzipFile(fileobj=file, mode="rb") as stream:
        yield Member(cast(IO[bytes], stream), f"{name}, once unpacked,", [], expected_size)


@contextlib.contextmanager
def _zip_member(file: BinaryIO, name: str) -> Iterator[Member]:
    with zipfile.ZipFile(file) as archive:
        files = [entry for entry in archive.infolist() if not (entry.is_dir() or _SYSTEM_FILES.search(entry.filename))]
        tables = [entry for entry in files if not _DOCUMENTS.search(entry.filename)]
        if not tables:
            raise InputError(f"{name} is a zip archive with no table in it. Pass the table's own file.")
        if len(tables) > 1:
            raise InputError(
                f"{name} holds several files ({listing(entry.filename for entry in tables)}). "
                "Unpack it, and pass the one with your table."
            )
        (table,) = tables
        # Python bounds the output of no other method as it unpacks.
        if table.flag_bits & _ENCRYPTED or table.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{name} has a password, or an unusual compression. Unpack it, and pass the table.")
        inner_name = f"'{PurePosixPath(table.filename).name}'"
        notes = [f"Read {inner_name}, the only table in the archive."] if len(files) > 1 else []
        with archive.open(table) as stream:
            yield Member(stream, f"{inner_name} in the archive", notes, lambda _: table.file_size)
