"""How a factor is coded: the arguments of C(), factor() and relevel(), and formulaic's matrices for them."""

from __future__ import annotations

import ast
from dataclasses import dataclass, replace
from typing import Any

from priorzoo.arrays import Array
from priorzoo.data import limits
from priorzoo.data.levels import Factor, find_level, match_levels
from priorzoo.errors import InputError, listing, unknown
from priorzoo.formulas.tokens import literal_value, named_arguments

FACTOR_CALLS = {"C": ("contrasts", "levels"), "factor": ("levels",), "as_factor": (), "relevel": ("ref",)}
"""The calls that make a factor, and their options in order."""
_SCHEMES = {
    **{"Treatment": "treatment", "Sum": "sum", "Helmert": "helmert", "Poly": "poly", "Diff": "diff"},
    **{f"contr.{scheme}": scheme for scheme in ("treatment", "sum", "helmert", "poly", "diff", "SAS")},
}
_SWITCHES = {"helmert": ("reverse", "scale"), "diff": ("backward",)}


@dataclass(frozen=True)
class Contrast:
    """A coding. The default compares each level with the first."""

    scheme: str = "treatment"
    """Its name among formulaic's contrasts."""
    base: str | float | None = None
    order: tuple[str, ...] = ()
    """The levels, where the formula lists them."""
    switches: tuple[tuple[str, bool], ...] = ()

    @property
    def is_default(self) -> bool:
        """Whether the formula leaves the coding and the order of the levels open."""
        return self == Contrast()

    def arrange(self, label: str, factor: Factor) -> Factor:
        """The fitted rows' factor, with its levels in the order that the formula lists."""
        if not self.order:
            return factor
        codes = match_levels(self.order, factor.levels)
        ordered = dict.fromkeys(factor.levels[code] for code in codes if code is not None)
        if others := [level for level in factor.levels if level not in ordered]:
            raise InputError(f"'{label}' does not list {listing(map(repr, others))}. List every level of the column.")
        return factor.recoded(factor.levels, ordered)

    def baseline(self, label: str, levels: tuple[str, ...]) -> str | None:
        """The level that the others are compared with, if the coding has one."""
        if self.base is not None:
            if (code := find_level(self.base, levels)) is None:
                raise unknown(f"baseline in {label}:", self.base, levels)
            return levels[code]
        return {"treatment": levels[0], "SAS": levels[-1]}.get(self.scheme)

    def columns(self, label: str, levels: tuple[str, ...]) -> dict[str, Array]:
        """The coding that leaves room for an intercept: each column's name, and its value at each level."""
        from formulaic.transforms import ContrastsRegistry

        if self.scheme == "poly" and len(levels) > limits.DEGREE + 1:
            raise InputError(
                f"'{label}' has {len(levels):,} levels, and a polynomial contrast takes at most {limits.DEGREE + 1}. "
                "Leave the contrast out."
            )
        options: dict[str, Any] = dict(self.switches)
        if self.base is not None:
            options["base"] = self.baseline(label, levels)
        coding = getattr(ContrastsRegistry, self.scheme)(**options)
        matrix, pattern = coding.get_coding_matrix(list(levels)), coding.get_factor_format(levels)
        return {pattern.format(name=label, field=name): column.to_numpy(float) for name, column in matrix.items()}


def read_contrast(name: str, call: ast.Call, inner: Contrast, code: str) -> Contrast:
    """The coding that a call of `FACTOR_CALLS` asks for, where `inner` is that of a factor inside it."""
    try:
        given = named_arguments(call.args[1:], call, FACTOR_CALLS[name])
        if not given.keys() <= set(FACTOR_CALLS[name]):
            raise ValueError("unknown option")
        contrast = inner
        if "contrasts" in given:
            contrast = replace(_parse_scheme(given["contrasts"], code), order=inner.order)
        if name == "relevel":
            contrast = Contrast(base=_checked_level(literal_value(given["ref"])), order=inner.order)
        if "levels" in given:
            if not isinstance(levels := literal_value(given["levels"]), list):
                raise ValueError("not a list")
            contrast = replace(contrast, order=tuple(str(_checked_level(level)) for level in levels))
    except InputError:
        raise
    except (ValueError, KeyError):
        raise InputError(
            f"Cannot read the options of '{code}'. Write C(x), C(x, Treatment('b')), C(x, Sum), "
            "C(x, levels=['b', 'a']) or relevel(x, ref='b'), with each level in quotes."
        ) from None
    return contrast


def _parse_scheme(node: ast.expr, code: str) -> Contrast:
    """The coding that an option such as Sum or Treatment('b') names."""
    call = node if isinstance(node, ast.Call) else ast.Call(node, [], [])
    name = ast.unparse(call.func).strip("'")
    if name not in _SCHEMES:
        raise unknown(f"contrast in {code}:", name, _SCHEMES)
    scheme = _SCHEMES[name]
    if name.startswith("contr.") and call.args and isinstance(literal_value(call.args[0]), int | float):
        raise InputError(
            f"In '{code}', R takes that number for the count of levels, and formulaic for the baseline. Write "
            f"{name} with no number, or name the baseline as in contr.treatment(base='b')."
        )
    has_base = scheme in ("treatment", "SAS")
    names = ("base", "reference") if has_base else _SWITCHES.get(scheme, ())
    options = {option: literal_value(value) for option, value in named_arguments(call.args, call, names).items()}
    if not options.keys() <= set(names):
        raise ValueError("unknown option")
    if has_base and options:
        (base,) = options.values()
        return Contrast(scheme, _checked_level(base))
    if not all(isinstance(value, bool) for value in options.values()):
        raise ValueError("not a switch")
    return Contrast(scheme, switches=tuple(options.items()))


def _checked_level(value: object) -> str | float:
    """A number stays one, so that 2.10, which Python has made 2.1, is not taken for the label 2.1."""
    if not isinstance(value, str | int | float):
        raise ValueError("not one level")
    return value
