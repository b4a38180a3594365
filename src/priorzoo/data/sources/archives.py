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
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import IO, BinaryIO, cast

from priorzoo.data import limits
from priorzoo.errors import InputError, listing
from priorzoo.messages import option

_GZIP = b"\x1f\x8b"
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_BLOCK = 1 << 20
_IN_MEMORY = 1 << 24
_FAIR_SAMPLE = 1 << 27
_BOMB_RATIO = 200
_CLUTTER = re.compile(r"(?i)(?:^|/)(?:__MACOSX/|\.[^./]|~\$|Thumbs\.db$|desktop\.ini$)")
_PAPERS = re.compile(r"(?i)(?:^|/)(?:read ?me|licen[cs]e|lisez-?moi)(?:\.txt)?$|\.(?:pdf|md|docx?|html?|png|jpe?g)$")
_ENCRYPTED = 0x1


def is_archive(file: BinaryIO, start: bytes) -> bool:
    """Whether this is a gzip file, or a zip file other than a workbook, which is zipped too."""
    if not start.startswith(_ZIP):
        return start.startswith(_GZIP)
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
    """The table's file, its name for messages, and notes on what was passed over."""
    with tempfile.SpooledTemporaryFile(_IN_MEMORY) as copy:
        try:
            with _member(file, name) as (stream, inner_name, notes):
                _measure(stream, file, name)
                stream.seek(0)
                shutil.copyfileobj(stream, copy, _BLOCK)
        except InputError:
            raise
        except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, OSError, ValueError) as error:
            raise InputError(
                f"{name} cannot be read as a workbook or unpacked ({error}). Download or export it again."
            ) from None
        copy.seek(0)
        yield cast(BinaryIO, copy), inner_name, notes


@contextlib.contextmanager
def _member(file: BinaryIO, name: str) -> Iterator[tuple[IO[bytes] | gzip.GzipFile, str, list[str]]]:
    is_gzip = file.read(2) == _GZIP
    file.seek(0)
    if is_gzip:
        with gzip.GzipFile(fileobj=file, mode="rb") as stream:
            yield stream, f"{name}, once unpacked,", []
        return
    with zipfile.ZipFile(file) as archive:
        files = [entry for entry in archive.infolist() if not (entry.is_dir() or _CLUTTER.search(entry.filename))]
        tables = [entry for entry in files if not _PAPERS.search(entry.filename)]
        if not tables:
            raise InputError(f"{name} is a zip archive with no table in it. Pass the table's own file.")
        if len(tables) > 1:
            raise InputError(
                f"{name} holds several files ({listing(entry.filename for entry in tables)}). "
                "Unpack it, and pass the one with your table."
            )
        (table,) = tables
        _check_size(table.file_size, name)
        # Python bounds the output of no other method as it unpacks.
        if table.flag_bits & _ENCRYPTED or table.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{name} has a password, or an unusual compression. Unpack it, and pass the table.")
        inner_name = f"'{PurePosixPath(table.filename).name}'"
        notes = [f"Read {inner_name}, the only table in the archive."] if len(files) > 1 else []
        with archive.open(table) as member:
            yield member, f"{inner_name} in the archive", notes


def _measure(stream: IO[bytes] | gzip.GzipFile, packed: BinaryIO, name: str) -> None:
    """A header may understate the size, so it is counted, before a bomb can fill memory or disk."""
    position = packed.tell()
    packed_size = packed.seek(-4, os.SEEK_END) + 4
    stated = int.from_bytes(packed.read(4), "little")
    packed.seek(position)
    size = 0
    while block := stream.read(_BLOCK):
        size += len(block)
        _check_size(size, name)
        # Counting to the limit takes seconds. The rate so far settles it sooner, where it is past any real
        # table's or where gzip's last four bytes, which a cut download leaves arbitrary, agree with it.
        if isinstance(stream, gzip.GzipFile) and size > _FAIR_SAMPLE:
            ratio = size / packed.tell()
            if ratio > _BOMB_RATIO or stated > limits.FILE_BYTES:
                _check_size(int(ratio * packed_size), name)


def _check_size(size: int, name: str) -> None:
    if size > limits.FILE_BYTES:
        raise InputError(
            f"{name} unpacks to more than the limit of {limits.FILE_BYTES / 1e9:g} GB. Keep only the columns "
            f"that the model uses, or count equal rows and pass {option('trials')}."
        )
