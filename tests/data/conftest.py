import pytest


@pytest.fixture
def small_blocks(monkeypatch):
    """Read text a few thousand characters at a time, as a large file is read in millions."""
    for module in ("read", "sources.delimited", "sources.json_records"):
        monkeypatch.setattr(f"priorzoo.data.{module}.BLOCK", 20_000)
