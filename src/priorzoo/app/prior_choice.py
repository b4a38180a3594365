"""Which prior is in force. A learned one holds for every verdict and plan of a visit, until it is dropped."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import streamlit as st

from priorzoo.app.widgets import showing_errors
from priorzoo.app.wording import CONTROLS, HELP, PAST_TESTS
from priorzoo.errors import InputError, counted
from priorzoo.experiments.number_formats import percentage
from priorzoo.files import LONGEST_PRIOR_FILE, PRIOR_FILE, decode_note
from priorzoo.priors.fixed.learned import Learned
from priorzoo.priors.parse import parse
from priorzoo.priors.registry import PRIORS
from priorzoo.reports.tables import page_text

_DEFAULT_PRIOR, _LIFT_RANGE = "Open-minded (the default)", "A range of plausible lifts"
_HELD = "learned prior"


@dataclass(frozen=True)
class HeldPrior:
    """A learned prior as text, and what to call it."""

    spec: str
    name: str


def held_prior() -> HeldPrior | None:
    """The learned prior that is in force, if one is."""
    return st.session_state.get(_HELD)


def hold(prior: Learned, source: str) -> None:
    """Put a learned prior in force. `source` says where it came from."""
    tests = "past tests" if prior.tests is None else counted(prior.tests, "past test")
    st.session_state[_HELD] = HeldPrior(str(prior), f"learned from {tests} ({source})")


def choose_prior(place: str, *, with_lifts: bool = True) -> dict[str, Any]:
    """The arguments that state it, which for the default are none. A learned prior is only for lifts."""
    if with_lifts and (held := held_prior()):
        hint = "To choose another, drop this one at the top of the page."
        st.selectbox(CONTROLS["prior"], ["Learned from past tests"], key=f"{place} held", help=hint, disabled=True)
        return {"prior": held.spec}
    offered = [_DEFAULT_PRIOR, _LIFT_RANGE, *PRIORS] if with_lifts else [_DEFAULT_PRIOR, *PRIORS]
    chosen = st.selectbox(CONTROLS["prior"], offered, key=f"{place} prior", help=HELP["prior"])
    if chosen == _DEFAULT_PRIOR:
        return {}
    if chosen == _LIFT_RANGE:
        st.caption(f"{CONTROLS['plausible_lift']}: you would be surprised by a lift outside this range, 1 time in 20.")
        left, right = st.columns(2)
        low = left.number_input("From, in %", -99.0, 10_000.0, -20.0, 5.0, "%g", key=f"{place} low")
        high = right.number_input("To, in %", -99.0, 10_000.0, 30.0, 5.0, "%g", key=f"{place} high")
        return {"plausible_lift": (low / 100, high / 100)}
    return {"prior": st.text_input("Its settings", parse(chosen).label, key=f"{place} settings {chosen}")}


def show_in_force(place: str, arguments: Mapping[str, Any] | None = None) -> None:
    """Name the prior in these arguments, with the way to drop it. Before there are any, name only a learned one."""
    held = held_prior()
    with st.container(horizontal=True, vertical_alignment="center"):
        if held and (arguments is None or arguments.get("prior") == held.spec):
            st.markdown(f"Prior in force for verdicts and plans: **{page_text(held.name)}**")
            st.button("Drop this prior", on_click=st.session_state.pop, args=(_HELD, None))
            return
        if arguments is None:
            st.markdown("No learned prior is in force.")
        elif (name := _name_of_stated(arguments)) is None:
            st.markdown("Prior in force: **the open-minded default**")
        else:
            st.markdown(f"Prior in force: **{page_text(name)}**")
            st.button("Drop this prior", on_click=st.session_state.update, args=({f"{place} prior": _DEFAULT_PRIOR},))
        if held:
            st.caption("The learned prior is for lifts, so it is not used without a treatment.")
        else:
            with st.popover("Use a saved prior"), showing_errors():
                _ask_for_saved()


def _name_of_stated(arguments: Mapping[str, Any]) -> str | None:
    if "plausible_lift" in arguments:
        low, high = (percentage(lift, 8, signed=True) for lift in arguments["plausible_lift"])
        return f"plausible lifts from {low} to {high}"
    if "prior" not in arguments:
        return None
    try:
        return parse(arguments["prior"]).label
    except InputError:  # The job says what is wrong with it.
        return "one that cannot be read"


def _ask_for_saved() -> None:
    upload = st.file_uploader(f"Your {PRIOR_FILE}", key="saved prior file")
    pasted = st.text_input("Or paste its text", key="saved prior text", placeholder="learned(scales=[...], ...)")
    if upload is None and not pasted.strip():
        return
    if pasted.strip():
        hold(_read_saved(pasted), "pasted")
    elif upload is not None:
        hold(_read_saved(decode_note(upload.getvalue()[: 4 * LONGEST_PRIOR_FILE])), upload.name)
    # The sidebar is drawn already, and knows nothing of it.
    st.rerun()


def _read_saved(text: str) -> Learned:
    with suppress(InputError):
        if len(text) <= LONGEST_PRIOR_FILE and isinstance(prior := parse(text), Learned):
            return prior
    raise InputError(
        f'That is not a saved prior, so nothing has changed. Give the whole of the {PRIOR_FILE} from "{PAST_TESTS}":'
        ' one line, which begins with "learned".'
    )
