"""The kernels' cache, and the share of the machine that a process may use."""

import os
import subprocess
import sys

import pytest

from priorzoo import machine
from priorzoo.compiled import cache
from priorzoo.compiled.decorator import entry


def double(x):
    return 2 * x


def was_cached(value=21):
    """Call a fresh copy of the kernel, as a new process would."""
    kernel = entry(double)
    assert kernel(value) == 2 * value
    return bool(kernel.stats.cache_hits)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "CACHE", tmp_path / "cache")
    return tmp_path / "cache"


DAMAGE = {
    "empty": lambda content: b"",
    "truncated": lambda content: content[: len(content) // 2],
    "hole": lambda content: content[: len(content) // 4] + bytes(200) + content[len(content) // 4 + 200 :],
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_file_is_compiled_again_and_mended(folder, suffix, damage):
    assert not was_cached()
    (file,) = folder.glob(f"*/*.{suffix}")
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert not was_cached()
    assert was_cached()


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_cache_file_that_cannot_be_written_stops_nothing(folder, suffix):
    was_cached()
    (file,) = folder.glob(f"*/*.{suffix}")
    file.unlink()
    file.mkdir()  # Permissions would not stop root.
    assert not was_cached()


def test_code_filed_under_another_signature_is_not_run(folder):
    was_cached(21), was_cached(0.25)
    for_integers, for_floats = sorted(folder.glob("*/*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert not was_cached(0.25)


def test_an_unusable_cache_folder_is_not_bypassed(folder):
    folder.write_text("A file is in the way.")
    assert not was_cached()
    assert not was_cached()
    assert entry(double).stats.cache_path.startswith(str(folder))


@pytest.mark.parametrize("setting", [{}, {"NUMBA_CPU_NAME": "generic"}, {"NUMBA_CPU_FEATURES": "+sse2"}])
def test_each_kind_of_processor_has_its_own_folder(setting):
    code = "from priorzoo.compiled.cache import CACHE; print(CACHE)"
    printed = subprocess.check_output([sys.executable, "-c", code], env=os.environ | setting, text=True)
    assert (printed.strip() == str(cache.CACHE)) == (not setting)


V1 = {"cpu/cpu.cfs_quota_us": "300000\n", "cpu/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("membership", "files", "slurm", "expected"),
    [
        ("", {}, "", 16),
        ("0::/", {"cpu.max": "max 100000\n"}, "", 16),
        ("0::/", {"cpu.max": "250000 100000\n"}, "", 3),
        ("0::/", {"cpu.max": "10000 100000\n"}, "", 1),
        ("0::/", {"cpu.max": "6400000 100000\n"}, "64", 16),
        ("0::/job/step", {"job/cpu.max": "400000 100000", "job/step/cpu.max": "max 100000"}, "", 4),
        ("3:cpuset:/\n2:cpu,cpuacct:/docker/abc", V1, "", 3),
        ("1:cpu:/", V1 | {"cpu/cpu.cfs_quota_us": "-1\n"}, "", 16),
        ("1:cpu:/", V1, "2", 2),
        ("", {}, "5", 5),
        ("", {}, "0", 16),
        ("", {}, "many", 16),
    ],
)
def test_cores_respect_quotas_and_slurm(tmp_path, monkeypatch, membership, files, slurm, expected):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", slurm)
    assert machine.cores() == expected
