"""The two routes of compiling, on small kernels. scripts/public_route.py compares them on real fits."""

import os
import platform
import shutil
import subprocess
import sys

import numba
import pytest
from numba.core import caching, codegen
from support import ROOT

from priorzoo.compiled import cache
from priorzoo.compiled.routes import choice
from priorzoo.compiled.routes.public_route import PublicRoute
from priorzoo.errors import InputError


@pytest.fixture
def machine(monkeypatch):
    """Choose a route as if on another machine."""

    def choose(system="linux", processor="x86_64", version="0.65.1", asked=""):
        with monkeypatch.context() as patch:
            patch.setattr(sys, "platform", system)
            patch.setattr(platform, "machine", lambda: processor)
            patch.setattr(numba, "__version__", version)
            patch.setenv("PRIORZOO_LINKER", asked)
            return choice.choose()

    return choose


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"version": "0.62.0"}, "priorzoo"),
        ({"version": "0.68.1", "processor": "aarch64"}, "priorzoo"),
        ({"version": "0.61.2"}, "numba"),
        ({"version": "0.69.0rc1"}, "numba"),
        ({"version": "1.65.0"}, "numba"),
        ({"system": "darwin"}, "numba"),
        ({"system": "win32", "processor": "AMD64"}, "numba"),
        ({"processor": "ppc64le"}, "numba"),
        ({"asked": "numba"}, "numba"),
        ({"system": "darwin", "processor": "arm64", "asked": "priorzoo"}, "priorzoo"),
    ],
)
def test_our_linker_is_used_only_where_it_is_tested_or_asked_for(machine, settings, expected):
    assert machine(**settings).name == expected


def double(x):
    return 2 * x


@pytest.mark.parametrize(
    ("owner", "name"), [(caching.IndexDataCacheFile, "_load_index"), (codegen.CPUCodeLibrary, "_optimize_functions")]
)
def test_a_lost_private_method_means_the_public_route_or_a_clear_error(machine, monkeypatch, owner, name):
    monkeypatch.delattr(owner, name)
    assert machine().name == "numba"
    with pytest.raises(InputError, match=f"PRIORZOO_LINKER=priorzoo cannot work.*{name}"):
        machine(asked="priorzoo").entry(double)(1)


def test_an_unknown_linker_is_refused_with_the_choices(machine):
    with pytest.raises(InputError, match=r"PRIORZOO_LINKER is 'gold'\. Set it to numba or priorzoo"):
        machine(asked="gold").entry(double)(1)


def python(code, folder, **settings):
    done = subprocess.run(
        [sys.executable, "-B", "-c", code], cwd=folder, env=os.environ | settings, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_without_the_jit_everything_imports_and_work_is_refused_with_the_cause(tmp_path):
    code = """
import pytest, priorzoo as pz
for name in pz.__all__:
    getattr(pz, name)
data = pz.example("insurance")
for work in (
    lambda: pz.fit("quoted ~ years", data),
    lambda: pz.fit("quoted ~ years + (1|zone)", data, prior="horseshoe"),
    lambda: pz.glm("quoted ~ years", data),
    lambda: pz.compare("quoted ~ years", data),
    lambda: pz.simulate("cohort", replicates=1, progress=False),
):
    with pytest.raises(pz.InputError, match="NUMBA_DISABLE_JIT"):
        work()
"""
    python(code, tmp_path, NUMBA_DISABLE_JIT="1")


KERNELS = """
from priorzoo.compiled.decorator import callee, entry, leaf
from priorzoo.compiled.pointers import address_of, call
from priorzoo.compiled.probe import step

def times(factor):
    scaled = leaf(lambda x: factor * step(x))
    return callee(lambda x: scaled(x))

@entry
def run(address, x):
    return call(address, (x,)) + step(x)
"""
WITHOUT_A_PRIVATE_CLASS = """
from numba.core import caching, event
del caching._CacheLocator
with event.install_recorder("numba:compile") as compiled:
    from kernels import *
    print([run(address_of(times(factor), 0.0), 1.0) for factor in (10, 100)], bool(compiled.buffer))
"""


def test_without_a_private_class_kernels_are_cached_and_follow_a_change_in_another_file(tmp_path):
    package = shutil.copytree(ROOT / "src" / "priorzoo", tmp_path / "priorzoo")
    (tmp_path / "kernels.py").write_text(KERNELS)

    def answers(added):
        source = f"from priorzoo.compiled.decorator import leaf\nstep = leaf(lambda x: x + {added})"
        (package / "compiled" / "probe.py").write_text(source)
        return python(WITHOUT_A_PRIVATE_CLASS, tmp_path, PRIORZOO_CACHE=str(tmp_path / "cache"), PRIORZOO_LINKER="")

    assert answers(1) == "[22.0, 202.0] True"
    assert answers(1) == "[22.0, 202.0] False"
    assert answers(2) == "[33.0, 303.0] True"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "CACHE", tmp_path / "cache")
    return tmp_path / "cache"


def was_cached(value=21):
    """Call a fresh copy of the kernel, as a new process would."""
    kernel = PublicRoute().entry(double)
    assert kernel(value) == 2 * value
    return bool(kernel.stats.cache_hits)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_the_public_route_mends_a_damaged_cache(folder, suffix):
    before = numba.config.CACHE_DIR
    assert not was_cached()
    (file,) = folder.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:-20])
    assert not was_cached()
    assert was_cached() and before == numba.config.CACHE_DIR


def test_the_public_route_runs_no_code_filed_under_another_signature(folder):
    was_cached(21), was_cached(0.25)
    for_integers, for_floats = sorted(folder.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert not was_cached(0.25)


def test_the_public_route_keeps_nothing_elsewhere_if_its_folder_is_unusable(folder):
    folder.write_text("A file is in the way.")
    assert not was_cached()
    assert not was_cached()
