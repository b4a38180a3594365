"""The shape of a campaign spec, and reading one from TOML or a dictionary. docs/campaigns.md lists the keys."""

import json
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    WrapValidator,
    model_validator,
)

from priorzoo.arguments import checked_level
from priorzoo.errors import InputError, message_of, unknown
from priorzoo.files import expand_home
from priorzoo.messages import Option, option
from priorzoo.models.families import FAMILIES
from priorzoo.simulations.spec.schema import spelling

FORMAT = 3
"""Each format only adds keys, so an older spec means what it did."""
BUILT_IN = {path.stem: path for path in sorted((Path(__file__).parent.parent / "campaigns").glob("*.toml"))}
_MOST_BYTES = 1_000_000
_MOST_LISTED, _MOST_DEPTH = 10_000, 20
MOST_PREDICTORS, LARGEST_SD = 2_000, 1e6
_EXTRAS = {extra.name for family in FAMILIES.values() for extra in family.extras}
_KEYS = {"trials": "data.trials", "exposure": "data.exposure"} | {
    name: name for name in ("family", "method", "link", "prior", "group_prior")
}


def _as_list(value: Any) -> list[Any]:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    return list(value) if isinstance(value, list | tuple | range) else [value]


def _as_lists(value: Any) -> list[Any]:
    items = _as_list(value)
    return list(map(_as_list, items)) if items and isinstance(items[0], list | tuple | np.ndarray) else [items]


def _keep_table(value: Any, validate: Callable[[Any], Any]) -> Any:
    return dict(value) if isinstance(value, Mapping) else validate(value)


type Sweep[T] = Annotated[list[T], BeforeValidator(_as_list), Field(min_length=1)]
"""One value, or a list of values that are each tried."""
type SweepOrPrior[T] = Annotated[Sweep[T], WrapValidator(_keep_table)]
"""The same, or a table that the grid reads as a `NamedPrior`."""
Number = Annotated[float, Field(strict=True, allow_inf_nan=False), BeforeValidator(spelling.number)]
Whole = Annotated[int, Field(strict=True), BeforeValidator(spelling.whole_number)]
Count = Annotated[Whole, Field(ge=1, le=1_000_000)]
Keyword = Annotated[str, BeforeValidator(spelling.keyword)]
"""One of our own words, in any case."""
_FAMILIES = tuple(FAMILIES)
CampaignFamily = Annotated[Literal[_FAMILIES], BeforeValidator(spelling.family_name)]  # type: ignore[valid-type]
ScalingName = Annotated[Literal["standard", "none"], BeforeValidator(spelling.keyword)]
Switch = Annotated[bool, Field(strict=True), BeforeValidator(spelling.boolean)]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", arbitrary_types_allowed=True)


class NamedDistribution(BaseModel):
    """A distribution's name. Every other key is one of its parameters."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Sweep[Number]] = Field(init=False)
    distribution: Sweep[Keyword]


class NamedPrior(BaseModel):
    """A prior that true values are drawn from. Every other key is one of its settings."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Sweep[Number]] = Field(init=False)
    prior: Sweep[Any]
    scaling: ScalingName | None = None


class Covariate(NamedDistribution):
    """A column drawn from a distribution, or `groups`, which are balanced unless they have `shares`."""

    name: str | None = None
    distribution: Sweep[Keyword] = []
    groups: Annotated[list[str], Field(min_length=2)] | None = None
    shares: Annotated[list[list[Annotated[Number, Field(ge=1e-9, le=1e9)]]], BeforeValidator(_as_lists)] | None = None


class GroupEffect(_Section):
    """Normal effects for the levels of a factor: intercepts, or slopes of a term."""

    name: Annotated[str, Field(min_length=1)]
    levels: Sweep[Annotated[Whole, Field(ge=2, le=100_000)]] | None = None
    sd: SweepOrPrior[Annotated[Number, Field(ge=0, le=LARGEST_SD)]]
    slope: str | None = None


class Data(_Section):
    """How a sample is made."""

    family: CampaignFamily = "binomial"
    link: Sweep[Keyword] | None = None
    n: Sweep[Count] | None = None
    intercept: Switch | None = None
    covariates: list[Covariate] = []
    predictors: Sweep[Annotated[Whole, Field(ge=1, le=MOST_PREDICTORS)]] | None = None
    event_fraction: Sweep[Annotated[Number, Field(ge=1e-6, le=1 - 1e-6)]] | None = None
    auc: Sweep[Annotated[Number, Field(ge=0.5, lt=1)]] | None = None
    events_per_variable: Sweep[Annotated[Number, Field(gt=0, le=1e6)]] | None = None
    group_effects: Annotated[list[GroupEffect], BeforeValidator(_as_list), Field(max_length=50)] = []
    test_rows: Annotated[Whole, Field(ge=10, le=1_000_000)] | None = None
    correlation: Sweep[Annotated[Number, Field(gt=-1, lt=1)]] | None = None
    correlation_structure: Annotated[Literal["equal", "ar1"], BeforeValidator(spelling.structure_name)] | None = None
    correlation_matrix: list[list[Number]] | None = None
    trials: Any = None
    exposure: Any = None
    overdispersion: Sweep[Annotated[Number, Field(ge=0)]] | None = None
    outlier_share: Sweep[Annotated[Number, Field(ge=0, le=1)]] | None = None
    outlier_factor: Sweep[Annotated[Number, Field(gt=0, le=1e6)]] | None = None
    file: Any = None
    files: Any = None
    folds: Annotated[Whole, Field(ge=2, le=10_000)] | None = None
    formula: str | None = None
    generator: Callable[..., Any] | None = None
    parameters: dict[str, SweepOrPrior[str | Number]] = {}
    """A generator's, or the family's own."""

    @model_validator(mode="before")
    @classmethod
    def _gather_extras(cls, content: Any) -> Any:
        """A family's parameter, such as alpha, may be a key of its own."""
        if not (isinstance(content, Mapping) and isinstance(given := content.get("parameters", {}), Mapping)):
            return content
        extras = {name: value for name, value in content.items() if name in _EXTRAS and name not in given}
        others = {name: value for name, value in content.items() if name not in extras}
        return others | {"parameters": {**given, **extras}} if extras else content

    @property
    def predicts(self) -> bool:
        """Whether the fits are scored on rows that they have not seen."""
        return self.test_rows is not None or self.files is not None

    @property
    def binary(self) -> bool:
        """Whether the response is of successes, and not of counts."""
        return FAMILIES[self.family].kind == "binary"


class Model(_Section):
    """What the estimators assume. Family and link default to the data's."""

    family: CampaignFamily | None = None
    link: Keyword | None = None
    scaling: ScalingName = "standard"


class Estimators(BaseModel):
    """A grid of estimators. Every other key is a setting of the prior."""

    model_config = ConfigDict(extra="allow", arbitrary_types_allowed=True)
    __pydantic_extra__: dict[str, Annotated[Any, BeforeValidator(spelling.numbers)]] = Field(init=False)
    prior: Sweep[Any] | None = None
    method: Sweep[Keyword] | None = None
    family: Sweep[CampaignFamily] | None = None
    group_prior: Sweep[Any] | None = None
    groups: Sweep[Switch] | None = None
    formula: Sweep[str] | None = None
    point: Sweep[Annotated[Literal["mean", "median"], BeforeValidator(spelling.keyword)]] | None = None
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
    measure: Keyword | None = None
    level: Annotated[Number, AfterValidator(checked_level)] = 0.95
    alternative: Annotated[Literal["two-sided", "greater", "less"], BeforeValidator(spelling.keyword)] = "two-sided"
    sbc: Switch = False
    effective_size: Annotated[Whole, Field(ge=100, le=100_000)] = 1_900
    """A chain's Monte Carlo error adds 1 / effective_size of the posterior variance to an estimate's squared error."""
    data: Data
    coefficients: dict[str, Any] = {}
    estimands: Annotated[dict[str, str], Field(max_length=1_000)] = {}
    model: Model = Model()
    estimators: Annotated[list[Estimators], Field(min_length=1)]


def validated[M: BaseModel](kind: type[M], content: Any, key: str = "") -> M:
    """A section, or an error that lists each mistake with its key."""
    try:
        return kind.model_validate(content)
    except ValidationError as error:
        problems = [_describe_problem(kind, problem, content, key) for problem in error.errors()[:5]]
        raise InputError("\n".join(dict.fromkeys(problems))) from None


def _describe_problem(kind: Any, problem: Any, content: Any, key: str) -> str:
    for step in problem["loc"]:
        if isinstance(step, int) and isinstance(content, list | tuple) and step < len(content):
            key, content = f"{key}[{step + 1}]", content[step]
        elif isinstance(step, str) and isinstance(content, Mapping):
            key, content = f"{key}.{step}".lstrip("."), content.get(step)
            field = getattr(kind, "model_fields", {}).get(step)
            kind = (get_args(field.annotation) or [field.annotation])[0] if field else kind
    if problem["type"] == "extra_forbidden":
        return f"Spec key '{key}': {unknown('key', problem['loc'][-1], kind.model_fields)}"
    if problem["type"] == "missing":
        return f"Spec key '{key}' is missing."
    if isinstance(error := problem.get("ctx", {}).get("error"), InputError):
        return f"Spec key '{key}': {error}"
    return f"Spec key '{key}': {problem['msg'].replace('Input', 'the value')}, not {str(problem['input'])[:60]!r}."


def read(source: str | Path | Mapping[str, Any], overrides: Mapping[str, Any]) -> Spec:
    """A spec from a dictionary, a TOML file or a built-in name. The data files that one names are relative to it."""
    if isinstance(source, Mapping):
        content, folder = dict(source), Path()
    elif not isinstance(source, str | os.PathLike):
        raise InputError(f"The spec must be a TOML file, a built-in name or a dictionary, not {type(source).__name__}.")
    else:
        # Path.is_file would raise on a name that is too long, such as a spec's own text.
        named = expand_home(source)
        path = named if os.path.isfile(named) else BUILT_IN.get(str(source))  # noqa: PTH113
        if path is None:
            raise InputError(f"There is no file '{source}'. {unknown('built-in campaign', source, BUILT_IN)}")
        content, folder = {"name": path.stem} | _read_toml(path), path.parent
    if isinstance(version := spelling.whole_number(content.get("format")), int) and version > FORMAT:
        raise InputError(f"The spec has format {version}, and this priorzoo reads up to {FORMAT}. Upgrade it.")
    _require_bounded(content, "")
    spec = validated(Spec, content | {key: value for key, value in overrides.items() if value is not None})
    if isinstance(spec.data.file, str | Path):
        spec.data.file = folder / expand_home(spec.data.file)
    if spec.data.files is not None:
        spec.data.files, spec.data.folds = _relative_to(folder, spec.data.files), spec.data.folds or 10
        if "replicates" not in spec.model_fields_set:
            spec.replicates = 1
    return spec


def _relative_to(folder: Path, files: Any) -> Any:
    if isinstance(files, Mapping):
        return {name: folder / expand_home(one) if isinstance(one, str | Path) else one for name, one in files.items()}
    return [folder / expand_home(one) if isinstance(one, str | Path) else one for one in _as_list(files)]


def _as_spec_key(named: Option) -> str:
    """An option that a spec sets is named by its key. Any other is left for the reader's own wording."""
    if named.name == "success" and named.value is not None:
        return f"y[{named.value!r}] in data.formula"
    if named.name not in _KEYS:
        return option(*named)
    key = _KEYS[named.name]
    return f"the key {key}" if named.value is None else f"{key} = {json.dumps(named.value)}"


@contextmanager
def at_key(key: str) -> Iterator[None]:
    """Name the spec's key in any error."""
    try:
        yield
    except InputError as error:
        if str(error).startswith("Spec key"):
            raise
        raise InputError(f"Spec key '{key}': {message_of(error).worded(_as_spec_key)}") from None


def _require_bounded(value: Any, key: str, depth: int = 0) -> None:
    """Refuse a huge range, or a dictionary that holds itself, before anything tries to write it out."""
    if depth > _MOST_DEPTH:
        raise InputError(f"Spec key '{key[:60]}' nests its lists or tables too deeply.")
    if isinstance(value, range) and value[_MOST_LISTED:]:
        raise InputError(f"Spec key '{key}' lists over {_MOST_LISTED:,} values. Shorten it.")
    if isinstance(value, Mapping) and key not in ("data.file", "data.files"):
        for name, item in value.items():
            _require_bounded(item, f"{key}.{name}".lstrip("."), depth + 1)
    elif isinstance(value, list | tuple):
        for item in value:
            _require_bounded(item, key, depth + 1)


def _read_toml(path: Path) -> dict[str, Any]:
    if path.stat().st_size > _MOST_BYTES:
        raise InputError(f"{path} is larger than the limit of 1 MB for a spec. Is it a data file?")
    return _parse_toml(path.read_bytes(), str(path))


def from_text(text: str) -> dict[str, Any]:
    """The content of a spec that was typed, and is in no file."""
    return _parse_toml(text.encode(), "The spec")


def _parse_toml(raw: bytes, name: str) -> dict[str, Any]:
    try:
        return spelling.parse_toml(raw)
    except UnicodeDecodeError:
        raise InputError(f"{name} is not UTF-8 text. Save it again as UTF-8.") from None
    except RecursionError:
        raise InputError(f"{name} nests its lists or tables too deeply to be a spec.") from None
    except ValueError as error:
        raise InputError(f"{name} is not valid TOML: {error}.") from None
