"""The architecture page's recipes, followed on a copy of the package."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from support import HERE, ROOT

import priorzoo as pz

RECIPE = re.compile(r"```py\n# (\S+)\.py\n(.*?)```\n\nImport it in `(\S+)`, and add `((\w+)\S*)` to `(\w+)`", re.DOTALL)


def test_a_family_a_prior_and_a_method_each_take_a_file_and_a_registry_line(tmp_path):
    package = shutil.copytree(Path(pz.__file__).parent, tmp_path / "priorzoo")
    recipes = RECIPE.findall((ROOT / "docs" / "architecture.md").read_text())
    assert [recipe[-1] for recipe in recipes] == ["FAMILIES", "PRIORS", "METHODS"]
    for module, code, registry, entry, name, _ in recipes:
        (package / f"{module}.py").write_text(code)
        listed = re.sub(r"for \w+ in \(", rf"\g<0>{entry}, ", (package / registry).read_text(), count=1)
        (package / registry).write_text(f"from priorzoo.{module.replace('/', '.')} import {name}\n{listed}")
    # The copy's kernels have a digest of their own in the cache. At level 1 they compile sooner, and at 0 are not kept.
    settings = {"PYTHONPATH": f"{tmp_path}{os.pathsep}{HERE}", "NUMBA_OPT": "1"}
    done = subprocess.run(
        [sys.executable, "-W", "ignore", HERE / "recipes_in_use.py"],
        cwd=tmp_path,
        env=os.environ | settings,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
