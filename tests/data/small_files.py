"""Small files that stand for huge tables, and workbooks in the formats that no installed library writes."""

import gzip
import io
import struct
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat

CELLS = {(0, 0): "g", (0, 1): "x", (1, 0): "a", (1, 1): 1.5, (2, 0): "b", (2, 1): 2.0}
"""A small table, by row and column from 0."""


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def gzipped(head, row, size):
    """`head`, then `row` again and again to about `size` bytes."""
    part = row * (4_000_000 // len(row))
    return gzip.compress(head) + gzip.compress(part) * (size // len(part))


def ods(cells, padding=0):
    rows, last_row = [], -1
    for row in sorted({row for row, _ in cells}):
        if row > last_row + 1:
            skipped = f'table:number-rows-repeated="{row - last_row - 1}"'
            rows.append(f"<table:table-row {skipped}><table:table-cell/></table:table-row>")
        written, last_row, last_column = [], row, -1
        for column, value in sorted((at[1], value) for at, value in cells.items() if at[0] == row):
            if column > last_column + 1:
                written.append(f'<table:table-cell table:number-columns-repeated="{column - last_column - 1}"/>')
            kind = '"string" office:string-value' if isinstance(value, str) else '"float" office:value'
            written.append(f'<table:table-cell office:value-type={kind}="{value}"/>')
            last_column = column
        rows.append(f"<table:table-row>{''.join(written)}</table:table-row>")
    # LibreOffice closes a formatted sheet so.
    rows.append(
        '<table:table-row table:number-rows-repeated="40000">'
        '<table:table-cell table:number-columns-repeated="16384"/></table:table-row>'
    )
    sheet = f'<table:table table:name="data">{"".join(rows)}</table:table>'
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f"<office:document-content>{' ' * padding}{sheet}</office:document-content>",
        }
    )


def xlsx(cells, padding=0):
    """Its declared range is that of `CELLS`, whatever it holds."""
    book = openpyxl.Workbook()
    for (row, column), value in cells.items():
        book.active.cell(row + 1, column + 1, value)
    book.save(file := io.BytesIO())
    with zipfile.ZipFile(file) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    members[sheet] = members[sheet].replace(book.active.dimensions.encode(), b"A1:B3") + b" " * padding
    return zipped(members)


def xlsb(cells, padding=0):
    def record(kind, body=b""):
        return (bytes([kind]) if kind < 128 else bytes([kind & 127 | 128, kind >> 7])) + bytes([len(body)]) + body

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    sheet = record(0x81) + record(0x94, struct.pack("<4I", 0, 2, 0, 1)) + record(0x91)
    for (row, column), value in sorted(cells.items()):
        place = struct.pack("<II", column, 0)
        sheet += record(0, struct.pack("<I", row) + bytes(13))
        sheet += (
            record(6, place + text(value)) if isinstance(value, str) else record(5, place + struct.pack("<d", value))
        )
    book = record(0x83) + record(0x9C, struct.pack("<II", 0, 1) + text("rId1") + text("data")) + record(0x90)
    link = '<Relationships><Relationship Id="rId1" Type="{}" Target="{}"/></Relationships>'.format
    kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    return zipped(
        {
            "_rels/.rels": link(f"{kinds}/officeDocument", "xl/workbook.bin"),
            "xl/workbook.bin": book + record(0x84),
            "xl/_rels/workbook.bin.rels": link(f"{kinds}/worksheet", "worksheets/sheet1.bin"),
            "xl/worksheets/sheet1.bin": sheet + record(0x92) + record(0x82) + bytes(padding),
        }
    )


def xls(cells):
    """BIFF8 records, in a compound file of one table of sectors, one of entries, and eight of the stream."""

    def record(kind, body=b""):
        return struct.pack("<HH", kind, len(body)) + body

    def part(kind, records):
        return record(0x809, struct.pack("<HH", 0x600, kind) + bytes(12)) + records + record(0x0A)

    def entry(name, kind, child, first, size):
        title = (name + "\0").encode("utf-16-le")
        links = struct.pack("<HBBiii", len(title), kind, 1, -1, -1, child)
        return title.ljust(64, b"\0") + links + bytes(36) + struct.pack("<iQ", first, size)

    sheet = b""
    for (row, column), value in sorted(cells.items()):
        place = struct.pack("<3H", row, column, 0)
        if isinstance(value, str):
            sheet += record(0x204, place + struct.pack("<HB", len(value), 1) + value.encode("utf-16-le"))
        else:
            sheet += record(0x203, place + struct.pack("<d", value))
    stream = part(5, record(0x85, struct.pack("<IHBB", 44, 0, 4, 1) + "data".encode("utf-16-le"))) + part(0x10, sheet)
    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(16)
    header += struct.pack("<5H6x10i", 0x3E, 3, 0xFFFE, 9, 6, 0, 1, 1, 0, 4096, -2, 0, -2, 0, 0)
    sectors = struct.pack("<10i", -3, -2, *range(3, 10), -2)
    entries = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, 4096)
    entries += (bytes(68) + b"\xff" * 12 + bytes(48)) * 2
    return header.ljust(512, b"\xff") + sectors.ljust(512, b"\xff") + entries + stream.ljust(4096, b"\0")


def repeated_parquet(rows, length, wrap=lambda texts: texts, **options):
    """One text of this `length` on every row."""
    texts = pa.DictionaryArray.from_arrays(np.zeros(rows, np.int32), ["x" * length])
    pq.write_table(pa.table({"t": wrap(texts)}), file := io.BytesIO(), store_schema=False, **options)
    return file.getvalue()


def declaring(rows, kind, path):
    """A Stata or SPSS file of three rows, whose header says `rows`."""
    frame = pd.DataFrame({"x": [1.0, 2.0, 3.0]})
    if kind == "dta":
        frame.to_stata(path, write_index=False, version=118)
        return path.read_bytes().replace(b"<N>" + struct.pack("<Q", 3), b"<N>" + struct.pack("<Q", rows))
    pyreadstat.write_sav(frame, path, compress=kind == "zsav")
    content = path.read_bytes()
    content = content[:80] + struct.pack("<i", rows) + content[84:]
    return content.replace(struct.pack("<qq", 1, 3), struct.pack("<qq", 1, rows))
