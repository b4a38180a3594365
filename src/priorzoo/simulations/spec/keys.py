"""The shape of a campaign spec, and reading one from TOML or a dictionary. docs/campaigns.md lists the keys."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from priorzoo.errors import InputError, unknown
from priorzoo.models.families import FAMILIES
from priorzoo.simulations.spec import spelling

FORMAT = 1
BUILT_IN = {path.stem: path for path in sorted((Path(__file__).parent / "campaigns").glob("*.toml"))}
_MOST_BYTES = 1_000_000
_MOST_LISTED, _MOST_DEPTH = 10_000, 20


def _listed(value: Any) -> list[Any]:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    return list(value) if isinstance(value, list | tuple | range) else [value]


type Sweep[T] = Annotated[list[T], BeforeValidator(_listed), Field(min_length=1)]
"""One value, or a list of values that are each tried."""
Number = Annotated[float, Field(strict=True, allow_inf_nan=False), BeforeValidator(spelling.number)]
Whole = Annotated[int, Field(strict=True), BeforeValidator(spelling.whole)]
Count = Annotated[Whole, Field(ge=1, le=1_000_000)]
Keyword = Annotated[str, BeforeValidator(spelling.keyword)]
"""One of our own words, in any case."""
_FITTED = tuple(name for name, family in FAMILIES.items() if family.discrete)
CampaignFamily = Annotated[Literal[_FITTED], BeforeValidator(spelling.family)]  # type: ignore[valid-type]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", arbitrary_types_allowed=True)


class Drawn(BaseModel):
    """A distribution's name. Every other key is one of its parameters."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Sweep[Number]] = Field(init=False)
    distribution: Keyword


class Covariate(Drawn):
    """A column drawn from a distribution, or balanced `groups`."""

    name: str | None = None
    distribution: Keyword = ""
    groups: Annotated[list[str], Field(min_length=2)] | None = None


class Data(_Section):
    """How a sample is made."""

    family: Annotated[Literal["binomial", "poisson"], BeforeValidator(spelling.family)] = "binomial"
    link: Sweep[Keyword] | None = None
    n: Sweep[Count] | None = None
    intercept: Annotated[bool, Field(strict=True), BeforeValidator(spelling.truth)] | None = None
    covariates: list[Covariate] = []
    correlation: Sweep[Annotated[Number, Field(gt=-1, lt=1)]] | None = None
    correlation_matrix: list[list[Number]] | None = None
    trials: Any = None
    exposure: Any = None
    overdispersion: Sweep[Annotated[Number, Field(ge=0)]] | None = None
    outlier_share: Sweep[Annotated[Number, Field(ge=0, le=1)]] | None = None
    outlier_factor: Sweep[Annotated[Number, Field(gt=0, le=1e6)]] | None = None
    file: Any = None
    formula: str | None = None
    generator: Callable[..., Any] | None = None
    parameters: dict[str, Sweep[str | Number]] = {}

    @property
    def binary(self) -> bool:
        """Whether the response is of successes, and not of counts."""
        return FAMILIES[self.family].kind == "binary"


class Model(_Section):
    """What the estimators assume. Family and link default to the data's."""

    family: CampaignFamily | None = None
    link: Keyword | None = None
    scaling: Annotated[Literal["standard", "none"], BeforeValidator(spelling.keyword)] = "standard"


class Estimators(BaseModel):
    """A grid of estimators. Every other key is a setting of the prior."""

    model_config = ConfigDict(extra="allow", arbitrary_types_allowed=True)
    __pydantic_extra__: dict[str, Annotated[Any, BeforeValidator(spelling.numbers)]] = Field(init=False)
    prior: Sweep[Any] | None = None
    method: Sweep[Keyword] | None = None
    family: Sweep[CampaignFamily] | None = None
    label: str | None = None
    labelled: dict[str, Number] = {}
    function: Callable[..., Any] | None = None


class Spec(_Section):
    """A whole campaign."""

    format: Annotated[Whole, Field(ge=1)] = FORMAT
    name: str = "campaign"
    replicates: Count = 1_000
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 1
    method: Keyword = "slice"
    effective_size: Annotated[Whole, Field(ge=100, le=100_000)] = 1_900
    data: Data
    coefficients: dict[str, Any] = {}
    model: Model = Model()
    estimators: Annotated[list[Estimators], Field(min_length=1)]


def validated[M: BaseModel](kind: type[M], content: Any, key: str = "") -> M:
    """A section, or an error that lists each mistake with its key."""
    try:
        return kind.model_validate(content)
    except ValidationError as error:
        problems = [_problem(kind, problem, content, key) for problem in error.errors()[:5]]
        raise InputError("\n".join(dict.fromkeys(problems))) from None


def _problem(kind: Any, problem: Any, content: Any, key: str) -> str:
    for step in problem["loc"]:
        if isinstance(step, int) and isinstance(content, list | tuple) and step < len(content):
            key, content = f"{key}[{step + 1}]", content[step]
        elif isinstance(step, str) and isinstance(content, Mapping):
            key, content = f"{key}.{step}".lstrip("."), content.get(step)
            field = getattr(kind, "model_fields", {}).get(step)
            kind = (get_args(field.annotation) or [field.annotation])[0] if field else kind
    if problem["type"] == "extra_forbidden":
        return f"Spec key '{key}': {unknown('key', problem['loc'][-1], kind.model_fields)}"
    if key == "data.family" and str(problem["input"]) in FAMILIES:
        return (
            f"Spec key '{key}' is binomial or poisson. For overdispersed samples set data.overdispersion, and to fit"
            f" the {problem['input']} family name it in model.family."
        )
    if problem["type"] == "missing":
        return f"Spec key '{key}' is missing."
    return f"Spec key '{key}': {problem['msg'].replace('Input', 'the value')}, not {str(problem['input'])[:60]!r}."


def read(source: str | Path | Mapping[str, Any], overrides: Mapping[str, Any]) -> Spec:
    """A spec from a dictionary, a TOML file or a built-in name. A file's `data.file` is relative to it."""
    if isinstance(source, Mapping):
        content, folder = dict(source), Path()
    elif not isinstance(source, str | os.PathLike):
        raise InputError(f"The spec must be a TOML file, a built-in name or a dictionary, not {type(source).__name__}.")
    else:
        # Path.is_file would raise on a name that is too long, such as a spec's own text.
        path = Path(source) if os.path.isfile(source) else BUILT_IN.get(str(source))  # noqa: PTH113
        if path is None:
            raise InputError(f"There is no file '{source}'. {unknown('built-in campaign', source, BUILT_IN)}")
        content, folder = {"name": path.stem} | _toml(path), path.parent
    if isinstance(version := spelling.whole(content.get("format")), int) and version > FORMAT:
        raise InputError(f"The spec has format {version}, and this priorzoo reads up to {FORMAT}. Upgrade it.")
    _require_bounded(content, "")
    spec = validated(Spec, content | {key: value for key, value in overrides.items() if value is not None})
    if isinstance(spec.data.file, str | Path):
        spec.data.file = folder / spec.data.file
    return spec


def _require_bounded(value: Any, key: str, depth: int = 0) -> None:
    """Refuse a huge range, or a dictionary that holds itself, before anything tries to write it out."""
    if depth > _MOST_DEPTH:
        raise InputError(f"Spec key '{key[:60]}' nests its lists or tables too deeply.")
    if isinstance(value, range) and value[_MOST_LISTED:]:
        raise InputError(f"Spec key '{key}' lists over {_MOST_LISTED:,} values. Shorten it.")
    if isinstance(value, Mapping) and key != "data.file":
        for name, item in value.items():
            _require_bounded(item, f"{key}.{name}".lstrip("."), depth + 1)
    elif isinstance(value, list | tuple):
        for item in value:
            _require_bounded(item, key, depth + 1)


def _toml(path: Path) -> dict[str, Any]:
    if path.stat().st_size > _MOST_BYTES:
        raise InputError(f"{path} is larger than the limit of 1 MB for a spec. Is it a data file?")
    try:
        return spelling.toml(path.read_bytes())
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it again as UTF-8.") from None
    except RecursionError:
        raise InputError(f"{path} nests its lists or tables too deeply to be a spec.") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
