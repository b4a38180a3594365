"""What programs may rely on. A line of fixtures/interface.txt is never changed or removed, only added."""

import dataclasses
import inspect

import typer
from support import HERE, SEPARATED, small_spec

import priorzoo as pz
from priorzoo.analysis.fitting import specify
from priorzoo.cli import commands

PROMISED = set((HERE / "fixtures" / "interface.txt").read_text().splitlines())
OF_PRIORS = {"name", "label", "tail_index", "proper", "log_integral", "moment"}
PASSED_ON = {
    "compare": ["prior"],
    "model": [],
    "glm": ["prior", "scaling", "family", "group_prior", "zero"],
    "advise": ["prior", "scaling", "group_prior", "zero"],
}


def arguments(name, function):
    parameters = [one for one in inspect.signature(function).parameters.values() if one.name != "self"]
    if name in PASSED_ON:
        shared = inspect.signature(specify).parameters
        parameters[-1:] = [one for one in list(shared.values())[2:] if one.name not in PASSED_ON[name]]
    yield name
    for position, one in enumerate(parameters):
        place = f"{position}: " * (one.kind is one.POSITIONAL_OR_KEYWORD)
        yield f"{name}({place}{one.replace(annotation=one.empty)})"
        if (required := f"{name}({place}{one.name})") in PROMISED:  # Gaining a default breaks no call.
            yield required


def attributes(name, value, names):
    for attribute in names:
        found = inspect.getattr_static(value, attribute)
        yield from arguments(f"{name}.{attribute}", found) if inspect.isfunction(found) else [f"{name}.{attribute}"]


def interface():
    made = [
        pz.fit("y ~ x", SEPARATED, method="map"),
        pz.compare("y ~ x", SEPARATED, method="map"),
        pz.glm("x ~ y", SEPARATED, family="gaussian"),
        pz.advise("y ~ x", SEPARATED, replicates=2, progress=False),
        pz.simulate(small_spec(replicates=1), progress=False),
        pz.experiment({"arm": ["a", "b"], "y": [1, 2], "n": [9, 9]}, "y", "arm", trials="n"),
        pz.plan(0.5, 0.5),
    ]
    for result in made:
        yield from attributes(type(result).__name__, result, [one for one in dir(result) if one[0] != "_"])
    yield from attributes("LearnedPrior", pz.LearnedPrior, [one for one in vars(pz.LearnedPrior) if one[0] != "_"])
    yield from attributes("read_table()", pz.read_table(SEPARATED), ["columns", "column"])
    for name in pz.__all__:
        value = getattr(pz, name)
        if value is pz.LearnedPrior:  # It is a result, and only `learn_prior` makes one.
            yield name
            continue
        yield from arguments(name, value) if inspect.isfunction(value) or dataclasses.is_dataclass(value) else [name]
        if dataclasses.is_dataclass(value):
            yield from attributes(name, value, OF_PRIORS & set(dir(value)))
    for name, command in typer.main.get_command(commands).commands.items():
        for one in command.params:
            yield f"priorzoo {name} {'/'.join(one.opts + one.secondary_opts)} = {one.default}"


def test_the_interface_is_the_promised_one():
    promised, found = PROMISED, set(interface())
    assert not promised - found, "This would break users' programs."
    assert not found - promised, "This is new. List it if it is meant to be promised, or else make it private."
