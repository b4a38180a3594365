"""What is compiled, when and by whom. Each run is a new process, as a user's would be."""

import json
import os
import subprocess
import sys

import numba
import pytest

import priorzoo as pz
from priorzoo.inference.slice import chains
from priorzoo.machine import cores

KERNELS = """
from priorzoo.compiled.decorator import entry, leaf, shared

@leaf
def part(x):
    return x + 1

@shared
def inner(x):
    return 2 * part(x)

@entry
def outer(x):
    return inner(x) + part(x)

@entry
def first():
    return part(0) + part(True)

@entry
def other(x):
    return inner(x) - 1
"""


@pytest.fixture
def start(tmp_path):
    """Start Python on some code, beside the module of `KERNELS`, with a cache of the test's own."""
    (tmp_path / "kernels.py").write_text(KERNELS)
    options = {"cwd": tmp_path, "env": os.environ | {"PRIORZOO_CACHE": str(tmp_path / "cache")}, "text": True}
    return lambda code: subprocess.Popen(
        [sys.executable, "-c", f"from kernels import *\n{code}"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        **options,
    )


def test_a_cached_kernel_finds_a_callee_that_was_compiled_again_under_another_name(start, tmp_path):
    out, notice = start("print(outer(1.0))").communicate()
    assert out == "6.0\n" and notice.count("Compiling the code") == 1
    for file in (tmp_path / "cache").rglob("*inner*"):
        file.unlink()
    # numba numbers the functions in the order of their compiling, and that number is in each symbol.
    assert start("first(); print(other(1.0))").communicate()[0] == "3.0\n"
    assert start("print(outer(2.0), other(2.0))").communicate() == ("9.0 5.0\n", "")


def test_processes_that_start_together_compile_each_kernel_once(start):
    runs = [start("outer(1.0); print(len(outer.stats.cache_misses) + len(inner.stats.cache_misses))") for _ in range(2)]
    assert sum(int(run.communicate()[0]) for run in runs) == 2


@pytest.mark.skipif(cores() < 2, reason="There is no second core")
def test_another_process_compiles_ahead_unless_the_cache_has_it(start):
    code = """
import psutil
from priorzoo.compiled.precompiling import compile_ahead
compile_ahead([outer], lambda: (0.0,))
print(len(psutil.Process().children()))
psutil.wait_procs(psutil.Process().children(), timeout=120)
print(outer(1.0), len(outer.stats.cache_misses))
"""
    assert start(code).communicate()[0] == "1\n6.0 0\n"
    assert start(code).communicate()[0] == "0\n6.0 0\n"


def test_the_chains_are_compiled_ahead_for_the_types_that_a_fit_passes():
    pz.fit("quoted ~ years", pz.example("insurance"), draws=10)
    assert chains._run.signatures == [tuple(map(numba.typeof, chains.example_arguments()))]


def test_a_logistic_fit_loads_only_what_it_needs():
    code = """
import json, sys
from priorzoo.compiled.routes import unit_cache as cache
loaded, name = [], cache._KernelCache._name_unit
def note(own, unit):
    loaded.append(unit.fndesc.modname + unit.fndesc.qualname)
    name(own, unit)
cache._KernelCache._name_unit = note
import priorzoo as pz
str(pz.fit("quoted ~ incentive + zone + years", pz.example("insurance"), seed=1))
print(json.dumps([loaded, list(sys.modules)]))
"""
    kernels, modules = json.loads(subprocess.check_output([sys.executable, "-c", code]))
    assert any("warm_up" in name for name in kernels)
    assert not [name for name in kernels if any(word in name for word in ("gibbs", "gamma", "jumps", "quadrature"))]
    assert not {"arviz_stats", "xarray", "pymc", "matplotlib", "scipy.stats"} & set(modules)
