"""A history that is given as its tests' outcomes, in any layout that an experiment takes."""

import statistics
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.analysis.fitting import run_settings
from priorzoo.data import Table
from priorzoo.data.levels import to_pandas
from priorzoo.errors import InputError, counted, message_of, plural
from priorzoo.experiments.estimation.link_scale import EventCounts, LinkEstimate
from priorzoo.experiments.history.archive import Archive, read_archive
from priorzoo.experiments.history.labels import labels_of
from priorzoo.experiments.history.past_tests import History, PastTest, note_left_out
from priorzoo.experiments.layouts import validation
from priorzoo.experiments.layouts.data_spec import Alternative, DataSpec, ReadingLog
from priorzoo.experiments.layouts.reading import Reading, read_export
from priorzoo.experiments.layouts.responses.kinds import COUNTS, TOTALS
from priorzoo.experiments.likelihood import choose_likelihood, evidence_on_link
from priorzoo.experiments.regressions import modelling
from priorzoo.experiments.regressions.study import ModelOptions, Study
from priorzoo.messages import option
from priorzoo.progress import stage

_TEST = "#"
"""The test's column, where a column for each arm becomes rows. No arm's name can be taken for a word of it."""
_TESTS_THAT_VOTE, _CLEAR_MAJORITY = 15, 0.75
"""So many of the longer tests say whether the rows are running totals, and this share of them must agree."""
_OTHER_LINK = {
    "identity": "A figure is below 0, or a running total falls, so its lifts are differences and not ratios.",
    "log": "No figure is below 0, as in most other tests, so its lifts are ratios and not differences.",
}


def read_outcomes(
    table: Table, columns: dict[str, str | None], control: object, arms: Mapping[Any, Any] | None, given: dict[str, Any]
) -> History:
    """Read each test as `experiment` would. `columns` has the test, response and treatment, and `given` the rest."""
    log = ReadingLog()
    archive = _open_archive(table, columns, control, arms, given, log)
    found, reasons, readings = _read_tests(archive, replace(archive.settled_spec, cumulative=_is_cumulative(archive)))
    link = statistics.mode([link for _, link in found] or [None])
    tests = [test for test, own in found if own == link]
    reasons |= {test.name: _OTHER_LINK[own] for test, own in found if own != link}
    left_out = note_left_out(len(tests), reasons)
    for reading in readings:
        log.notes += reading.log.notes
    if control is None and archive.likely_control is not None:
        level = archive.arm_labels.levels[archive.likely_control]
        log.assume(
            f"The arms were taken as exchangeable, though {level} sounds like a control. To learn how often a change"
            f" beats it, set {option('control', level)}."
        )
    questions = _open_questions([log.alternatives, *(reading.log.alternatives for reading in readings)])
    alerts = [*left_out, *questions, *_first_of_each_kind(log.notes)]
    roles, description = readings[0].roles, _describe(archive, readings)
    return History(tests, link, control is not None, roles.sign, description, alerts, metric=roles.metric)


def _open_archive(
    table: Table,
    columns: dict[str, str | None],
    control: object,
    arms: Mapping[Any, Any] | None,
    given: dict[str, Any],
    log: ReadingLog,
) -> Archive:
    test, response, treatment = columns["test"], columns["response"], columns["treatment"]
    is_wide = arms is not None or (response is not None and response not in table and treatment is None)
    if test is not None:
        test = table.resolve(test)
    elif table.stacked_by and (treatment or is_wide):
        test = table.stacked_by
    elif not is_wide:
        raise InputError(f"Name the column that tells the tests apart with {option('test')}.")
    if is_wide:
        if test is None:
            log.assume(f"Each row was taken as a test. If a test has several, name its column with {option('test')}.")
        labels = list(map(table.row_label, range(len(table)))) if test is None else to_pandas(labels_of(table, test))
        table, test = table.with_values(_TEST, labels), _TEST
    source = validation.long_table(table, response, treatment, arms)
    if source.treatment is None or source.treatment == test:
        raise InputError(f"Name the column of the arms with {option('treatment')}, apart from {option('test')}.")
    assert test is not None
    spec = validation.data_spec(source, (), (), given)
    if test in (*spec.metric_columns, spec.unit, spec.time):
        raise InputError(f"Column '{test}' is given two roles. Give it one.")
    log.notes += source.table.notes
    return read_archive(source.table, test, source.treatment, control, spec, log)


def _has_one_total_an_arm(archive: Archive, test: str, arms: int) -> bool:
    rows, (kind, base, _) = archive.rows[test], archive.values.response
    is_once_each = len(rows) == arms == archive.values.copies[rows].sum()
    return is_once_each and base is not None and kind in (TOTALS, COUNTS) and archive.spec.cap is None


def _is_cumulative(archive: Archive) -> bool | None:
    """Whether the rows are running totals. That is a fact about the table, which a short test alone may not show."""
    if archive.spec.cumulative is not None:
        return archive.spec.cumulative
    votes = Counter[bool | None]()
    longest_first = sorted(archive.rows, key=lambda test: -len(archive.rows[test]))
    longer = longest_first[: max(len(longest_first) // 2, _TESTS_THAT_VOTE)]
    for test in longer[:: -(-len(longer) // _TESTS_THAT_VOTE)]:
        try:
            export = archive.export_of(test)
            if len(export.table) > len(export.arms):
                reading = read_export(export, archive.settled_spec)
                is_unsure = any(one.code == "ambiguous_running_totals" for one in reading.log.alternatives)
                votes[None if is_unsure else reading.is_cumulative] += 1
        except InputError:
            continue
    if not votes:
        return False
    for answer in (True, False):
        is_unopposed = votes[answer] >= _CLEAR_MAJORITY * (votes[True] + votes[False])
        if is_unopposed and votes[answer] > votes[None]:
            return answer
    raise InputError(
        f"The tests do not agree on whether '{archive.spec.response}' holds running totals. If it does, set"
        f" {option('cumulative', True)}, and if each row has only its own, {option('cumulative', False)}."
    )


def _read_tests(archive: Archive, spec: DataSpec) -> tuple[list[tuple[PastTest, str]], dict[str, str], list[Reading]]:
    """Return the usable tests with their links, why each other one is not, and the readings that were made.

    A test with one total an arm leaves nothing to infer, so only the first of those goes through a reading.
    """
    found, reasons, readings = list[tuple[PastTest, str]](), dict[str, str](), list[Reading]()
    run, values = run_settings(1_000, 4, 0, 0.95), archive.values
    stage("Reading the tests", len(archive.rows), lambda: len(found) + len(reasons))
    for test, rows in archive.rows.items():
        try:
            arms, arm = archive.arms_of(test)
            if readings and values.sizes is not None and _has_one_total_an_arm(archive, test, len(arms)):
                link, in_order = "logit" if spec.kind == TOTALS else "log", rows[np.argsort(arm)]
                counts = EventCounts(link, values.totals[in_order], values.sizes[in_order])
                found.append((_past_test(test, arms, counts, counts.totals / counts.sizes), link))
                continue
            reading = read_export(archive.export_of(test), spec)
            study = Study(reading.roles, reading.observations, ModelOptions(), run)
            summary = choose_likelihood(study)
            past = _past_test(test, arms, evidence_on_link(study, summary), summary.units.ratios)
        except InputError as error:
            reasons[test] = message_of(error).marked
        else:
            found.append((past, modelling.working_link(study)))
            readings.append(reading)
    return found, reasons, readings


def _past_test(name: str, arms: tuple[str, ...], evidence: LinkEstimate | EventCounts, means: np.ndarray) -> PastTest:
    if isinstance(evidence, EventCounts):
        if not evidence.is_informative:
            raise InputError("No one responded, or everyone did.")
        evidence = evidence.linearised()
    return PastTest(name, arms, evidence.as_lifts(), means)


def _open_questions(asked: list[list[Alternative]]) -> list[Alert]:
    """Warn of each other reading that is as likely as the one taken, for the table or for a third of its tests."""
    whole, *by_test = ({one.code: one for one in own if one.equally_likely} for own in asked)
    counts = Counter(code for own in by_test for code in own)
    common = {code: one for own in by_test for code, one in own.items() if counts[code] >= len(by_test) / 3}
    found = []
    for one in (common | whole).values():
        remedy = f"If {one.other.label}, set {one.other.as_options()}."
        text = f"{one.question} It was taken that {one.suggested.label}. {remedy}"
        found.append(Alert("ambiguous_history", text, (one.suggested, one.other)))
    return found


def _first_of_each_kind(notes: Iterable[Alert]) -> list[Alert]:
    """Of notes that differ only in their figures, as those of many tests do, keep the first."""
    kinds: dict[str, Alert] = {}
    for note in notes:
        kinds.setdefault("".join(filter(str.isalpha, note)).replace("s", ""), note)
    return list(kinds.values())


def _describe(archive: Archive, readings: list[Reading]) -> list[str]:
    """Say how the response was taken, and what the units are."""
    roles = replace(readings[0].roles, success=archive.values.success)
    nouns = Counter("contact" if one.observations.trials_are_units else one.roles.unit_noun for one in readings)
    units = " or ".join(plural(noun) for noun, _ in nouns.most_common(3))
    steps = [step for step, _ in Counter(step for one in readings for step in one.log.steps).most_common(2)]
    size = counted(sum(map(len, archive.rows.values())), "row")
    return [f"{size}. {roles.response} is taken as {roles.taken_as}, and the units are {units}.", *steps]
