import gc
import inspect
import io
import os
import re
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # The tests run in parallel already.
gc.set_threshold(50_000)  # Compilers make millions of objects, which the collector would walk again and again.

# `--hypothesis-profile long` searches afresh, and for far longer, than the seeded run that `make test` makes.
_UNTIMED = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("brief", derandomize=True, max_examples=100, **_UNTIMED)
settings.register_profile("long", derandomize=False, max_examples=int(os.environ.get("EXAMPLES", 50_000)), **_UNTIMED)
settings.load_profile("brief")

_POSIX_IMPORT = re.compile(r"^import (fcntl|pty|resource)$", re.MULTILINE)
_POSIX_CALL = re.compile(
    r'send_signal|preexec_fn|SIG(KILL|STOP|ALRM)|\b(fcntl|resource)\.|os\.(fork|kill|mkfifo|wait4)|which\("sh"\)'
)


def pytest_ignore_collect(collection_path):
    """On Windows, leave out the files that cannot be imported there."""
    is_at_risk = sys.platform == "win32" and collection_path.suffix == ".py"
    if is_at_risk and _POSIX_IMPORT.search(collection_path.read_text(encoding="utf-8")):
        return True
    return None  # False would overrule --ignore.


def pytest_collection_modifyitems(items):
    """The recipes can take a minute to compile. If they came last, the other workers would stand idle."""
    items.sort(key=lambda item: item.path.name != "test_recipes.py")


def pytest_collection_finish():
    gc.freeze()  # The libraries are imported by now, and stay.


def pytest_runtest_setup(item):
    """On Windows, skip a test whose own code sends signals, or makes another call that only POSIX has."""
    if sys.platform == "win32" and (call := _POSIX_CALL.search(inspect.getsource(item.function))):
        pytest.skip(f"It uses {call[0]}, which needs POSIX")


@pytest.fixture(scope="session")
def shared_data():
    """The path of a data set that may not be shipped."""

    def path(name):
        folder = os.environ.get("PRIORZOO_DATA")
        if not folder:
            pytest.skip("PRIORZOO_DATA is unset, and this data set may not be shipped")
        return Path(folder) / name

    return path


@pytest.fixture
def cli(capsys):
    """Run the command line in this process."""
    from priorzoo.cli import main

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code, out=out, err=err)

    return run


@pytest.fixture
def inputs():
    return Path(__file__).parent / "inputs" / "files"


@pytest.fixture
def read():
    """Read text or bytes as if they were an uploaded file."""

    from priorzoo.data import read_table

    def read_content(content, **options):
        return read_table(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)

    return read_content
