"""The options that several commands share, as dataclasses whose fields become flags."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, is_dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from priorzoo import alerts
from priorzoo.cli.paths import expand_wildcards
from priorzoo.errors import InputError
from priorzoo.files import LONGEST_PRIOR_FILE, PRIOR_FILE, decode_note


def option(text: str, panel: str | None = None, metavar: str | None = None, *flags: str) -> Any:
    """A flag with its help text."""
    return Option(*flags, help=text, rich_help_panel=panel, metavar=metavar)


Format = Annotated[str, option("table, csv, json, markdown or latex.", "Output", "FORMAT")]
Out = Annotated[Path | None, option("Write the tables as CSV, and report.html, to this folder.", "Output", "DIR")]
Scaling = Annotated[
    str, option("standard: the prior is on centred, scaled predictors. none: on raw coefficients.", "Model")
]
GroupPrior = Annotated[
    str | None, option("Of each group term's sd. The default is 'half_normal(scale=1)'.", "Model", "SPEC")
]
Zero = Annotated[
    str | None, option("For a hurdle or zero inflation: the zeros' own terms, such as '~ age'.", "Model", "FORMULA")
]
Prior = Annotated[str | None, option("A prior of the zoo.", "Model", "SPEC")]
PriorFrom = Annotated[Path | None, option("The --out folder of `priorzoo learn`, or its prior.txt.", "Model", "DIR")]
PlausibleLift = Annotated[
    tuple[float, float] | None,
    option("The relative lifts that would not surprise you, as in -0.1 0.3.", "Model", "LOW HIGH"),
]
Level = Annotated[float, option("The probability of the intervals.", "Output", "P")]
_Codes = Annotated[list[str] | None, option("Do not print warnings with this code. Repeat for more.", "Output", "CODE")]
Workers = Annotated[int | None, option("Threads to use. The default is every core that this process may use.")]

File = Annotated[str, Argument(help="A file of one table, or an example: insurance, shop, fish, triplets.")]
Sheet = Annotated[str | None, option("A workbook's sheet, by name or number, or * for all.", "File")]
Encoding = Annotated[str | None, option("Such as utf-8 or cp1252. Found from the file by default.", "File")]
Separator = Annotated[str | None, option("Between cells. Found from the file by default.", "File")]
Decimal = Annotated[str | None, option("'.' or ','. Found from the file by default.", "File")]


def table_in(file: str, **reading: Any) -> Any:
    """A file's table, or the example of this name."""
    from priorzoo.data import EXAMPLES, example, read_table

    if file in EXAMPLES and not Path(file).is_file():
        # As bare columns, its rows are numbered from 1 like those of any file.
        return {name: column.array for name, column in example(file).items()}
    return read_table(file, **reading)


def table_in_files(patterns: Iterable[str], **reading: Any) -> Any:
    """One file's table, or those of several, stacked. None if there is no file."""
    from priorzoo.data import read_table

    files = expand_wildcards(patterns)
    if len(files) > 1:
        return read_table(files, **reading)
    return table_in(files[0], **reading) if files else None


def chosen_prior(prior: str | None, prior_from: Path | None) -> str | None:
    """The spec that --prior gave, or the one that `priorzoo learn` saved."""
    if prior_from is None:
        return prior
    if prior is not None:
        raise InputError("Give --prior or --prior-from, not both.")
    file = prior_from / PRIOR_FILE if prior_from.is_dir() else prior_from
    if not file.is_file() or file.stat().st_size > LONGEST_PRIOR_FILE:
        raise InputError(f"{file} holds no prior. Give --prior-from the --out folder of `priorzoo learn`.")
    return decode_note(file.read_bytes())


def parse_pairs(values: Iterable[str] | None, flag: str) -> dict[str, list[str]]:
    """NAME=VALUE arguments, by name."""
    found: dict[str, list[str]] = {}
    for text in values or ():
        name, equals, value = text.partition("=")
        if not (equals and name.strip()):
            raise InputError(f"{flag} takes NAME=VALUE, not '{text}'.")
        found.setdefault(name.strip(), []).append(value.strip())
    return found


def parse_named_priors(values: Iterable[str]) -> dict[str, str]:
    """NAME=SPEC arguments. A term's name may hold an equals sign too, within its brackets."""
    from priorzoo.formulas.tokens import split_outside

    found = {}
    for text in values:
        name, *spec = (part.strip() for part in split_outside(text, "="))
        if not (name and len(spec) == 1):
            raise InputError(f"--prior-for takes NAME=SPEC, as in age='normal(ratio=[0.9, 1.2])', and not '{text}'.")
        if name in found:
            raise InputError(f"--prior-for names '{name}' twice. Give it one prior.")
        found[name] = spec[0]
    return found


def parse_number(text: str, flag: str) -> float:
    """A number from the command line."""
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{flag} takes a number with a decimal point, such as 1.5, not '{text}'.") from None


def parse_numbers(values: Iterable[str], flag: str) -> dict[str, float]:
    """NAME=NUMBER arguments, by name."""
    return {name: parse_number(texts[-1], flag) for name, texts in parse_pairs(values, flag).items()}


def parse_costs(texts: list[str] | None) -> float | dict[str, float] | None:
    """What --cost gave: one amount, or one for each level."""
    if not texts:
        return None
    if len(texts) == 1 and "=" not in texts[0]:
        return parse_number(texts[0], "--cost")
    return parse_numbers(texts, "--cost")


@dataclass
class Source:
    """A file, a formula and the family."""

    file: File
    formula: Annotated[str, Argument(help="Such as 'bought ~ offer + age'.")]
    family: Annotated[
        str,
        option(
            "binomial, betabinomial, poisson, negbin, genpoisson, zero_inflated_poisson, zero_inflated_negbin,"
            " hurdle_poisson, hurdle_negbin, gaussian or gamma.",
            "Model",
        ),
    ] = "binomial"
    link: Annotated[str | None, option("For a binomial: logit, probit, cloglog or loglog.", "Model")] = None
    trials: Annotated[str | None, option("The trials behind each count of successes.", "Model", "COL")] = None
    exposure: Annotated[str | None, option("The exposure of each count.", "Model", "COL")] = None
    frequency: Annotated[str | None, option("How many equal rows each row stands for.", "Model", "COL")] = None
    success: Annotated[str | None, option("The response's level that counts as success.", "Model", "LEVEL")] = None
    reference: Annotated[list[str] | None, option("A factor's baseline. Repeat for more.", "Model", "COL=LEVEL")] = None
    sheet: Sheet = None
    encoding: Encoding = None
    separator: Separator = None
    decimal: Decimal = None

    def arguments(self) -> dict[str, Any]:
        """The arguments of `fit`, `compare`, `advise` and `glm` that these stand for."""
        reading = {name: getattr(self, name) for name in ("sheet", "encoding", "decimal", "separator")}
        data = table_in(self.file, **reading)
        reference = {name: levels[-1] for name, levels in parse_pairs(self.reference, "--reference").items()}
        names = ("formula", "family", "link", "trials", "exposure", "frequency", "success")
        return {name: getattr(self, name) for name in names} | {"data": data, "reference": reference}


@dataclass
class PredictionOptions:
    """A file of rows to predict."""

    predict: Annotated[Path | None, option("Predict the rows of this file.", "Predictions", "FILE")] = None
    keep: Annotated[bool, option("Print its own columns too, as they are written.", "Predictions", None, "--keep")] = (
        False
    )
    incomplete: Annotated[
        str,
        option(
            "For a row that cannot be predicted: refuse the file, or leave it blank.", "Predictions", "refuse|blank"
        ),
    ] = "refuse"

    def __post_init__(self) -> None:
        if self.predict is None and (self.keep or self.incomplete != "refuse"):
            raise InputError("--keep and --incomplete describe predictions. Add --predict FILE.")

    def tables(self, model: Any) -> dict[str, Any]:
        """The predictions of a fit or a GLM, if a file was given."""
        if self.predict is None:
            return {}
        return {"predictions": model.predict(self.predict, keep=self.keep, incomplete=self.incomplete)}


@dataclass
class Sampling:
    """How long to sample."""

    draws: Annotated[int, option("Draws a chain.", "Sampling")] = 4_000
    effective_size: Annotated[
        int | None, option("In place of --draws: sample until every parameter has this.", "Sampling", "N")
    ] = None
    chains: Annotated[int, option("Chains.", "Sampling")] = 4
    seed: Annotated[int | None, option("The same seed gives the same result.", "Sampling")] = None


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of each dataclass parameter, and hand the command the dataclass."""
    parameters = inspect.signature(command).parameters
    groups: dict[str, Any] = {name: one.annotation for name, one in parameters.items() if is_dataclass(one.annotation)}

    @wraps(command)
    def run(**values: Any) -> None:
        built = {
            name: group(**{field.name: values.pop(field.name) for field in fields(group)})
            for name, group in groups.items()
        }
        command(**built, **values)

    spread = [
        one.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for name, parameter in parameters.items()
        for one in (inspect.signature(groups[name]).parameters.values() if name in groups else [parameter])
    ]
    run.__signature__ = inspect.Signature(spread)  # type: ignore[attr-defined]
    run.__annotations__ = {one.name: one.annotation for one in spread}
    return run


def with_silence(command: Callable[..., None]) -> Callable[..., None]:
    """The command with the flag --silence, which every command that prints warnings takes."""

    @wraps(command)
    def run(silence: list[str] | None = None, **values: Any) -> None:
        with alerts.silence(*silence or ()):
            command(**values)

    own = inspect.signature(command)
    flag = inspect.Parameter("silence", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=_Codes)
    run.__signature__ = own.replace(parameters=[*own.parameters.values(), flag])  # type: ignore[attr-defined]
    run.__annotations__ = command.__annotations__ | {"silence": _Codes}
    return run
