import io
from pathlib import Path

import pytest

from priorzoo.data import read_table


@pytest.fixture
def inputs():
    return Path(__file__).parent / "inputs"


@pytest.fixture
def read():
    """Read text or bytes as if they were an uploaded file."""

    def read_content(content, **options):
        return read_table(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)

    return read_content


@pytest.fixture
def small_blocks(monkeypatch):
    """Read text a few thousand characters at a time, as a large file is read in millions."""
    for module in ("read", "sources.delimited", "sources.json_records"):
        monkeypatch.setattr(f"priorzoo.data.{module}.BLOCK", 20_000)
