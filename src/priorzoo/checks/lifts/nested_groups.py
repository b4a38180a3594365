"""A lift under a group term that holds the treatment, such as (1|arm:store): what it assumed, and the other reading.

A lift moves each row to every arm. Under such a term the row then changes its group too, which is right only if store 3
is one store in all the arms. The data cannot tell that from stores that were numbered afresh in each.
"""

from dataclasses import replace

from priorzoo.alerts import Alert
from priorzoo.analysis.treatments.arms import LiftContext
from priorzoo.data import quote
from priorzoo.formulas.design import Design
from priorzoo.formulas.introspection import formula_of
from priorzoo.formulas.parsing.formula import Bar, Formula
from priorzoo.inference.two_parts.fitting import in_part


def check_nested_groups(lift: LiftContext) -> list[Alert]:
    """A warning for each such term, unless the formula shows that its groups are shared among the arms."""
    parts, design, treatment = lift.fitted.regression.parts, lift.fitted.design, lift.arms.name
    if len(parts) == 1:
        return _nested_group_warnings(design, treatment)
    return [alert for part in parts for alert in in_part(part, _nested_group_warnings(part.design, treatment))]


def _nested_group_warnings(design: Design, treatment: str) -> list[Alert]:
    formula = formula_of(design)
    nested = {bar.columns: bar for bar in formula.bars if treatment in bar.columns and len(bar.columns) > 1}
    notes = []
    for columns, bar in nested.items():
        others = tuple(name for name in columns if name != treatment)
        factor, labels = ":".join(map(quote, columns)), ":".join(map(quote, others))
        assert design.frame is not None
        if len(design.frame[list(columns)].drop_duplicates()) == len(design.frame[list(others)].drop_duplicates()):
            text = (
                f"Each {labels} is in one arm, and the groups of {factor} hold the treatment, so this lift gives it a"
                " new effect in every other arm. To have it keep its own, leave the treatment out of the group term,"
                f' as in "{_regrouped(formula, bar, others)}".'
            )
            notes.append(Alert("nested_groups", text))
        elif not _has_own_term(formula, treatment, others):
            unique = "_".join([*others, "unique"])
            text = (
                f"The groups of {factor} hold the treatment, so this lift takes each {labels} for the same one in"
                " every arm, and compares it with itself. If each arm has its own, the interval is wrong: label them"
                f' apart in a column {quote(unique)}, as in "{_regrouped(formula, bar, (unique,))}". If the arms do'
                f" share them, add (1|{labels})."
            )
            notes.append(Alert("nested_groups", text))
    return notes


def _has_own_term(formula: Formula, treatment: str, columns: tuple[str, ...]) -> bool:
    """Whether these columns have an effect that is the same in every arm."""
    terms = [{name for variable in term for name in variable.columns} for term in formula.terms]
    terms += [set(bar.columns) for bar in formula.bars]
    return any(set(columns) <= term and treatment not in term for term in terms)


def _regrouped(formula: Formula, bar: Bar, columns: tuple[str, ...]) -> str:
    """The formula, with these columns for the groups of this term."""
    bars = (replace(old, columns=columns) if old.columns == bar.columns else old for old in formula.bars)
    return str(replace(formula, bars=tuple({str(new): new for new in bars}.values())))
