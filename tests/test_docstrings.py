"""Every public function, class and method has a numpydoc docstring, with an example that runs."""

import doctest
import inspect
import re

import pytest
from support import HERE

import priorzoo as pz

PROMISED = set((HERE / "fixtures" / "interface.txt").read_text().splitlines())
PUBLIC = {name: getattr(pz, name) for name in pz.__all__}
PUBLIC |= {
    f"{name}.{attribute}": member
    for name, owner in PUBLIC.items()
    for attribute, member in vars(owner).items()
    if inspect.isfunction(member) and f"{name}.{attribute}" in PROMISED
}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = inspect.getdoc(PUBLIC[name]).partition("\nExamples\n--------\n")[2]
    test = doctest.DocTestParser().get_doctest(examples, {}, name, None, None)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("name", [name for name, member in PUBLIC.items() if inspect.isfunction(member)])
def test_each_argument_and_the_result_are_described(name):
    text = inspect.getdoc(PUBLIC[name])
    before, _, returns = text.partition("\nReturns\n-------\n")
    headings = re.findall(r"^[\w*][^:\n]*", before.partition("\nParameters\n----------\n")[2], re.MULTILINE)
    described = {word for heading in headings for word in re.findall(r"\w+", heading)}
    assert returns and described == set(inspect.signature(PUBLIC[name]).parameters) - {"self"}
