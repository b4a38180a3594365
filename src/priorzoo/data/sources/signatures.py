"""The first bytes of each format that is not text."""

import re
from typing import BinaryIO

START_BYTES = 512
GZIP = b"\x1f\x8b"
ZIP = (b"PK\x03\x04", b"PK\x05\x06")
WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
PARQUET = b"PAR1\x15"
LABELLED = {"Stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", "SPSS": rb"\$FL[23]"}
UNREADABLE = {
    rb"BZh\d1AY&SY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": "compressed, but not as gzip or zip. Unpack it",
    rb"(?s:.{257})ustar[\x00 ]": "a tar archive. Unpack it, and pass the table",
    rb"%PDF": "a PDF. Export the table as CSV or xlsx",
    rb"\x89PNG|\xff\xd8\xff": "an image. Export the table as CSV or xlsx",
    rb"ARROW1": "an Arrow file. Save it as Parquet or CSV",
    rb"RDX\d\n|X\n\x00\x00\x00": "one of R's own files. Save the table with write.csv",
    rb"(?s:.{40})ASCII SPSS PORT FILE": "an SPSS portable file. Save it as .sav",
}


def read_start(file: BinaryIO) -> bytes:
    """The bytes that tell a file's format. The file is left rewound."""
    file.seek(0)
    start = file.read(START_BYTES)
    file.seek(0)
    return start


def is_text(start: bytes) -> bool:
    """Whether a file that opens with `start` is in none of these formats."""
    if start.startswith((GZIP, *ZIP, *WORKBOOKS, PARQUET)):
        return False
    return not any(re.match(signature, start) for signature in (*LABELLED.values(), *UNREADABLE))
