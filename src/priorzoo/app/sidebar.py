"""The menus: a file or typed numbers, the columns' roles, and the model."""

from typing import Any

import pandas as pd
import streamlit as st

from priorzoo.analysis.treatments.arms import MOST_TREATMENTS
from priorzoo.app import uploads
from priorzoo.app.choices import Choices, LoadedTable
from priorzoo.app.menus import ANSWERED_GUARDRAILS, SUGGESTED, Menus, choose_looks
from priorzoo.app.prior_choice import choose_prior
from priorzoo.app.widgets import cached_in_tab
from priorzoo.app.wording import CONTROLS, GOALS, HELP
from priorzoo.data import Table, example, quote, read_table
from priorzoo.data.levels import number_label
from priorzoo.errors import InputError
from priorzoo.experiments.layouts import roles, wide
from priorzoo.experiments.layouts.columns import names
from priorzoo.experiments.layouts.responses.kinds import BINARY
from priorzoo.formulas import Recipe, build_design
from priorzoo.models.families import FAMILIES
from priorzoo.reports.tables import page_text

_EXAMPLE = "example"
_PRESET = {"response": "bought", "treatment": "offer", "segments": ["customer"]}
_MOST_TYPED_ARMS = 8


def choose_table() -> LoadedTable | None:
    """None until there is a table."""
    hint = f"{uploads.FORMATS} Several files, such as one for each arm, are stacked."
    if files := st.file_uploader("Your campaign file", help=hint, accept_multiple_files=True):
        return uploads.read(files, "campaign")
    if st.toggle("Use the synthetic example"):
        table = cached_in_tab("example", None, lambda: read_table(example("shop")))
        return LoadedTable(table, "pz.example('shop')", _EXAMPLE, "the synthetic example")
    return _typed_numbers() if st.toggle("Type the numbers") else None


def _typed_numbers() -> LoadedTable | None:
    arms: dict[str, Any] = {}
    for k in range(count := st.number_input("Arms, with the control", 2, _MOST_TYPED_ARMS, 2, key="typed arms")):
        name = st.text_input(f"Name of arm {k + 1}", "ABCDEFGH"[k] if k else "Control", key=f"typed name {k}")
        left, right = st.columns(2)
        arms[name.strip()] = (
            left.number_input(f"Responded, {k + 1}", 0, value=None, key=f"typed yes {k}"),
            right.number_input(f"Contacts, {k + 1}", 1, value=None, key=f"typed of {k}"),
        )
    if any(None in pair for pair in arms.values()):
        return None
    if len(arms) < count:
        raise InputError("Two arms have the same name. Give each its own.")
    return LoadedTable(wide.from_counts(arms, None).table, None, tuple(arms.items()), "the typed numbers", arms)


def choose_model(loaded: LoadedTable) -> Choices | None:
    """None until there is a response, and a treatment or the wish to do without."""
    menus = Menus(loaded, _PRESET if loaded.identity == _EXAMPLE else {"treatment": loaded.table.stacked_by})
    if loaded.typed:
        arms = list(menus.set("arms", loaded.typed))
        menus.set("control", arms[0])
        goal_menu(menus, None)
        menus.arguments |= choose_looks("test")
    elif (arms := _role_menus(menus)) is None:  # type: ignore[assignment]
        return None
    menus.arguments |= choose_prior("test", with_lifts=bool(arms))
    if not loaded.typed:
        with st.expander("What a row is"):
            layout_menus(menus)
    with st.expander("More"):
        _further_menus(menus, arms, has_rows=not loaded.typed)
    return Choices(loaded, menus.arguments)


def _role_menus(menus: Menus) -> list[str] | None:
    """The arms, of which there are none where the rows are only scored."""
    if st.session_state.get(menus.key("wide")):
        _offer_wide(menus)
        if (arms := columns_of_arms(menus)) is not None:
            menus.set("control", arms[0])
            goal_menu(menus, str(next(iter(menus.arguments["arms"].values()))))
            menus.arguments |= choose_looks("test")
        return arms
    if (response := menus.column("response")) is None:
        _offer_wide(menus)
        return None
    success_menu(menus, response)
    if treatment := menus.column("treatment"):
        arms = roles.levels_of(menus.table, treatment)
        likely = roles.likely_control(arms)
        control = st.selectbox(CONTROLS["control"], arms, likely or 0, key=menus.key("control", treatment))
        menus.set("control", control, arms[0] if likely is None else None)  # A mere guess is left for a note.
        goal_menu(menus, str(menus.arguments.get("success", response)))
        menus.arguments |= choose_looks("test")
        menus.set("segments", menus.columns("segments"))
        menus.set("covariates", menus.columns("covariates"))
        guardrails = dict.fromkeys(menus.columns("guardrails"), "min")
        guardrails |= dict.fromkeys(menus.columns("floors"), "max")
        answers = st.session_state.get(menus.key(ANSWERED_GUARDRAILS), {})
        for name in guardrails.keys() & answers.keys():
            if answers[name].startswith(guardrails[name]):  # An answer stands until the guardrail's direction changes.
                guardrails[name] = answers[name]
        menus.set("guardrails", guardrails)
        return arms
    if not st.toggle("There is no treatment: score the rows", key=menus.key("score")):
        return None
    usable = menus.cached_in_tab("usable", lambda: roles.usable_covariates(menus.table, menus.taken))
    menus.arguments["covariates"] = menus.columns("covariates", usable)
    st.caption("Remove any that is known only after the contact, such as a call's length.")
    return []


def _offer_wide(menus: Menus) -> None:
    st.toggle("Each arm has its own columns", key=menus.key("wide"))


def columns_of_arms(menus: Menus) -> list[str] | None:
    """The arms' names, once each has its columns."""
    columns = menus.table.columns
    arms: dict[str, Any] = {}
    for k in range(count := st.number_input("Arms, with the control", 2, _MOST_TYPED_ARMS, 2, key=menus.key("arm"))):
        name = st.text_input(f"Name of arm {k + 1}", "ABCDEFGH"[k] if k else "Control", key=menus.key("arm", k))
        own = [
            st.selectbox(f"{label} in arm {k + 1}", columns, None, key=menus.key("arm", k, label), help=hint)
            for label, hint in (("Response", None), ("Out of", "Leave it empty if each row is one contact."))
        ]
        menus.taken += filter(None, own)
        arms[name.strip()] = tuple(own) if own[1] else own[0]
    if len(arms) < count:
        raise InputError("Two arms have the same name. Give each its own.")
    firsts = [one[0] if isinstance(one, tuple) else one for one in arms.values()]
    if None in firsts or len(set(map(type, arms.values()))) > 1:
        return None
    return list(menus.set("arms", arms))


def goal_menu(menus: Menus, response: str | None) -> None:
    """For a response that is named as a harm, neither is chosen until the user says."""
    is_open = response is not None and names.is_harm(response)
    key, hint = menus.key("goal"), "Of the response."
    goal = st.radio(CONTROLS["goal"], GOALS, None if is_open else 0, GOALS.__getitem__, key, hint, horizontal=True)
    menus.set("goal", goal, None if is_open else "max")


def success_menu(menus: Menus, response: str) -> None:
    """Asked only where the response has answers, and it is not plain which is the yes."""
    is_binary = st.session_state.get(menus.key("kind")) == BINARY
    levels = menus.cached_in_tab("levels", lambda: _levels(menus.table, response, from_counts=True))
    if not (is_binary or menus.cached_in_tab("words", lambda: _levels(menus.table, response, from_counts=False))):
        return
    found = menus.cached_in_tab("success", lambda: _plain_success(menus.table, response))
    if (found is None and len(levels) > 1) or len(levels) > 2:
        index = levels.index(found) if found in levels else None
        menus.set("success", st.selectbox(CONTROLS["success"], levels, index, key=menus.key("success")))


def _levels(table: Table, name: str, *, from_counts: bool) -> list[str]:
    try:
        column = table.column(name)
    except InputError:  # Such as the time of a click. If it is no response, the experiment says why.
        return []
    if isinstance(column.dtype, pd.CategoricalDtype):
        return list(column.cat.categories) if len(column.cat.categories) <= 10 * MOST_TREATMENTS else []
    if not from_counts:
        return []
    return [number_label(value) for value in sorted(column.dropna().unique())[:MOST_TREATMENTS]]


def _plain_success(table: Table, response: str) -> str | None:
    """The answer that plainly means yes, if there is one."""
    try:
        return build_design(Recipe(f"{quote(response)} ~ 1", "binary"), table).success
    except InputError:
        return None


def layout_menus(menus: Menus, *, with_trials: bool = True) -> None:
    """What overrides the suggested reading of a row."""
    menus.choice("kind")
    if "arms" not in menus.arguments:
        if with_trials:
            menus.column("trials", SUGGESTED)
        menus.column("exposure", SUGGESTED)
    menus.choice("unit", or_a_column=True)
    menus.choice("per")
    menus.choice("time", or_a_column=True)
    menus.choice("cumulative")
    menus.choice("blanks")
    menus.column("frequency")


def cap_menu(menus: Menus) -> None:
    """The percentile at which amounts are winsorised."""
    cap = st.number_input(
        CONTROLS["cap"], 51.0, 100.0, None, 0.1, "%g", key=menus.key("cap"), help=HELP["cap"], placeholder="No cap"
    )
    menus.set("cap", cap and round(cap / 100, 10))


def _further_menus(menus: Menus, arms: list[str], *, has_rows: bool) -> None:
    if arms and st.toggle(f"State the {CONTROLS['split'].lower()}", key=menus.key("split")):
        share = round(100 / len(arms), 1)
        shares = (
            st.number_input(f"% for {page_text(arm)}", 0.0, 100.0, share, key=menus.key("share", arm)) for arm in arms
        )
        menus.set("split", dict(zip(arms, shares, strict=True)))
    if not has_rows:
        return
    cap_menu(menus)
    formula = st.text_input(
        CONTROLS["formula"], placeholder="~ offer * age", key=menus.key("formula"), help=HELP["formula"]
    )
    menus.set("formula", formula.strip())
    family = st.selectbox(CONTROLS["family"], FAMILIES, None, placeholder=SUGGESTED, key=menus.key("family"))
    menus.set("family", family)
    menus.set("draws", st.number_input(CONTROLS["draws"], 100, 1_000_000, 2_000, 1_000, key=menus.key("draws")), 2_000)
