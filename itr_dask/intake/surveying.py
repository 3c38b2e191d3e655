"""The passes over a table that come before loading, and the rows and arms that they settle."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar, cast

import dask
import pandas as pd
from dask.delayed import Delayed

from itr_dask.engine import Runner, total_of_tasks
from itr_dask.intake.admission import Admission
from itr_dask.intake.clock import Clock
from itr_dask.intake.conditions import Conditions
from itr_dask.intake.design_readings import LandmarkReading
from itr_dask.intake.known_rule import KnownRule
from itr_dask.intake.profiles import NumberProfile
from itr_dask.intake.restrictions import by_label, given_restrictions, with_columns
from itr_dask.intake.sampling import require_every_arm, sampled
from itr_dask.intake.study_columns import StudyColumns
from itr_dask.intake.survey import Survey
from itr_dask.notices import Notice
from itr_dask.options import CohortOptions
from itr_dask.policy import Feature, Restrictions
from itr_dask.policy.schema import Arms
from itr_dask.problems import InputError, quoted
from itr_dask.tables import Kind
from itr_dask.values.numbers import days

T = TypeVar("T")


@dataclass(frozen=True)
class Surveyed:
    survey: Survey
    frames: list[Delayed]
    # With their columns and types.
    empty: pd.DataFrame
    # Of partitions with any columns, it keeps the rows that `frames` have.
    chosen: Callable[[list[Delayed]], list[Delayed]]
    admit: Admission
    arms: Arms
    restrictions: Restrictions
    # Of the outcome and the candidates for features; and those of them that are plain text.
    kinds: dict[str, Kind]
    texts: list[str]
    ids_repeat: bool
    notices: list[Notice]


def survey_table(
    runner: Runner,
    columns: StudyColumns,
    admit: Admission,
    options: CohortOptions,
    rule: KnownRule | None,
    arms: Arms | None,
) -> Surveyed:
    table, roles, restrictions = columns.table, admit.roles, given_restrictions(options)
    is_evaluation = arms is not None
    frame = table.read(columns.read)
    frames = frame.to_delayed()
    admit = _with_design(runner, columns, admit, options, arms)
    is_dated = roles.outcome in admit.clock.dated
    kinds = columns.features | {roles.outcome: "number" if is_dated else table.kinds[roles.outcome]}
    # A categorical is the user's word that its numbers are codes.
    plain_text = [n for n in kinds if table.kinds[n] == "text" and frame[n].dtype != "category"]
    forbidding = {name: table.kinds[name] for name in columns.forbidding}
    known = rule.schema.features if rule else ()
    look = partial(_survey, runner, known, forbidding | columns.subgroups, columns.asked.further)
    texts = [name for name in plain_text if name not in columns.labelled]
    survey, kinds, reread = _survey_finding_numbers(partial(look, admit, frames), kinds, texts)
    notices = [*table.notices, *reread]
    treatment = frame._meta[roles.treatment]
    if survey.rows and restrictions.forbidden:
        # Only once the arms are known can it be told who may get none.
        found = admit.reading.groups(treatment, survey.treatment, options.reference, arms)[0].labels
        restrictions = by_label(restrictions, found)
        admit = replace(admit, conditions=Conditions.of(restrictions, found))
        if len(restrictions.forbidden) == len(found):
            survey = look(admit, frames, kinds)
    if not survey.rows:
        raise _no_rows(survey.dropped, options.where)
    ids_repeat = survey.ids.repeats
    chosen: Callable[[list[Delayed]], list[Delayed]] = list
    if options.sample and options.sample < survey.rows:
        chosen = partial(sampled, survey, admit, options.sample, options.seed)
        frames, whole = chosen(frames), survey
        survey = look(admit, frames, kinds)
        require_every_arm(whole, survey)
        left_out_rows = Counter({"not sampled": whole.rows - survey.rows})
        survey = replace(survey, dropped=whole.dropped + left_out_rows)

    arms, merged = admit.reading.groups(treatment, survey.treatment, options.reference, arms)
    restrictions = by_label(restrictions, arms.labels)
    admit = replace(admit, conditions=Conditions.of(restrictions, arms.labels))
    seen = {name: survey.subgroups[name] for name in forbidding}
    restrictions, unmatched = with_columns(restrictions, table, columns.tested, seen)
    notices += merged + unmatched * (not is_evaluation)
    settled = admit, arms, restrictions, kinds, texts, ids_repeat, notices
    return Surveyed(survey, frames, frame._meta, chosen, *settled)


def _with_design(
    runner: Runner,
    columns: StudyColumns,
    admit: Admission,
    options: CohortOptions,
    known: Arms | None,
) -> Admission:
    """With the clock, and with a reading that knows what it must of the treatment's column."""
    table, roles, reading = columns.table, admit.roles, admit.reading

    def total(names: list[str], find: Callable[[pd.DataFrame], T]) -> T:
        tasks = list(map(dask.delayed(find), table.read(names).to_delayed()))
        return cast(T, total_of_tasks(runner, tasks))

    def first_day(name: str) -> float:
        return total([name], lambda frame: NumberProfile.of(days(frame[name]))).low

    admit = replace(admit, clock=Clock.of(options, roles, table.kinds, first_day))

    def look(find: Callable[[pd.DataFrame], T]) -> T:
        return total([*columns.roles, *columns.tested], lambda f: find(admit(f).observed_rows))

    if roles.treated_at:
        reading = LandmarkReading(roles.treated_at, admit.clock.start)
    reference = known.labels[0] if known else options.reference
    return replace(admit, reading=reading.surveyed(roles.treatment, look, reference))


def _survey_finding_numbers(
    look: Callable[[dict[str, Kind]], Survey], kinds: dict[str, Kind], texts: list[str]
) -> tuple[Survey, dict[str, Kind], list[Notice]]:
    """Those of `texts` that hold nothing but numbers change their kind."""
    survey = look(kinds)
    numeric = [name for name in texts if survey.levels[name].holds_numbers()]
    if not numeric:
        return survey, kinds, []
    kinds = kinds | dict.fromkeys(numeric, "number")
    message = (
        f"Stored as text, but read as numbers: {quoted(numeric)}. Name codes in --categorical."
    )
    return look(kinds), kinds, [Notice("text-as-numbers", message, numeric)]


def _survey(
    runner: Runner,
    known: Sequence[Feature],
    subgroups: dict[str, Kind],
    further: list[str],
    admit: Admission,
    frames: list[Delayed],
    kinds: dict[str, Kind],
) -> Survey:
    look = dask.delayed(
        partial(
            Survey.of,
            admit=admit,
            kinds=dict(kinds),
            known=known,
            subgroups=subgroups,
            further=further,
        )
    )
    return cast(Survey, total_of_tasks(runner, list(map(look, frames))))


def _no_rows(dropped: Counter[str], where: str | None) -> InputError:
    if dropped:
        reasons = ", ".join(f"{count:,} for {reason}" for reason, count in dropped.items())
        return InputError(f"No rows are left: dropped {reasons}. Check the columns named.")
    if where:
        return InputError(f"No rows match --where '{where}'. Check the condition.")
    return InputError("The data has no rows. Check that it is the right file.")
