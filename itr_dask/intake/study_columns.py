"""Which columns a study reads, under which names, and as what."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from itr_dask.intake.admission import Admission
from itr_dask.intake.clock import time_columns
from itr_dask.intake.conditions import Conditions
from itr_dask.intake.keys import PATIENT_NAME
from itr_dask.intake.known_rule import KnownRule
from itr_dask.intake.questions import asked_columns, further_roles
from itr_dask.intake.restrictions import columns_read, given_restrictions
from itr_dask.intake.roles import LATER_ROLES, OF_LATER_STAGE, candidate_features, nested_columns
from itr_dask.intake.stage_options import later_columns
from itr_dask.notices import Notice
from itr_dask.options import CohortOptions, QuestionOptions
from itr_dask.policy.schema import Arms
from itr_dask.problems import InputError, quoted
from itr_dask.tables import Kind, Table
from itr_dask.tables.recoding import Recoding, recoded, unmatched_codes


@dataclass(frozen=True)
class StudyColumns:
    # Spelled as the options are, and recoded.
    table: Table
    recoding: Recoding
    asked: QuestionOptions
    # The role of each column that has one.
    roles: dict[str, str]
    # The candidates for features, and then those for confounders.
    features: dict[str, Kind]
    confounders: list[str]
    # The last of those, in a course: the treatments, and what becomes known between them.
    later: list[str]
    # Those of them that the user listed.
    named: set[str]
    subgroups: dict[str, Kind]
    # Those that --eligible or --forbid reads, and those that --forbid does.
    tested: list[str]
    forbidding: list[str]
    # Even if it is no feature, a patient's key shows whether patients repeat.
    keys: list[str]
    read: list[str]
    # Those that --features left out, and that have no other role.
    unused: list[str]
    # Labels even where they are numbered: clusters, and the categories of an existing rule.
    labelled: set[str | None]

    @staticmethod
    def of(
        table: Table,
        by_stage: Sequence[CohortOptions],
        role_of: dict[str, str],
        rule: KnownRule | None,
        arms: Arms | None,
        asked: QuestionOptions,
        admit: Admission,
    ) -> "StudyColumns":
        """With `arms`, the features are those of a rule that exists already."""
        options, roles, needed = by_stage[0], admit.roles, rule.names if rule else ()
        role_of = role_of | dict.fromkeys(later_columns(options), OF_LATER_STAGE)
        treatments = [each.treatment for each in by_stage if options.then]
        later = [*treatments[:1], *later_columns(options)]
        role_of = role_of | {name: "strata" for name in options.strata if name not in role_of}
        for name in options.strata:
            if role_of[name] in LATER_ROLES:
                raise InputError(
                    f"The column '{name}' is the {role_of[name]}. Remove it from --strata."
                )
        table = table.spelled_as([*role_of, *(options.features or ()), *options.exclude, *needed])
        asked = QuestionOptions(
            subgroups=list(dict.fromkeys(map(table.own_name, [*asked.subgroups, *asked.cut]))),
            cut={table.own_name(name): points for name, points in asked.cut.items()},
            versus=asked.versus and table.own_name(asked.versus),
            also=list(map(table.own_name, asked.also)),
            limit={table.own_name(name): amount for name, amount in asked.limit.items()},
            negative_control=list(map(table.own_name, asked.negative_control)),
        )
        role_of = role_of | further_roles(table, asked, role_of)
        extra = asked_columns(table, asked, role_of, () if arms else options.features or ())
        no_features = {asked.versus: "versus"} if asked.versus else {}
        visible, adjust, rest = candidate_features(table, no_features | role_of, options)
        selecting, forbidding = columns_read(admit.conditions, table, role_of)
        for own in by_stage[1:]:
            earlier = {name: role for name, role in role_of.items() if name not in later}
            forbidding += columns_read(Conditions.of(given_restrictions(own)), table, earlier)[1]
        tested = list(dict.fromkeys([*selecting, *forbidding]))
        # What forbids an arm sways the treatment, and so may confound.
        swaying = forbidding if options.propensity.strip() == "estimate" else []
        names = list(
            dict.fromkeys(
                [*visible, *adjust, *rest, *(n for n in swaying if n != roles.id), *later]
            )
        )
        categorical = list(map(table.own_name, options.categorical))
        treatment = admit.reading.as_features(roles.treatment, categorical, arms)

        recoding = (rule.recoding.within(table) if rule else Recoding()).updated(
            options.missing, options.categorical
        )
        fresh = [name for name in [*names, *asked.subgroups, *tested] if name not in role_of]
        fresh += [*time_columns(roles), *filter(None, [roles.origin])]
        fresh += [name for name in later if name not in treatments]
        known = [*(rule.inputs if rule else ()), *treatment]
        table, recoding = recoded(table, recoding, options.date_order, known, fresh)
        # A later cohort may well lack a code that the first one had.
        notices = [] if rule else unmatched_codes(table, recoding)
        notices += _caveats(table, options, takes_all=options.features is None or bool(rest))
        table = replace(table, notices=[*table.notices, *notices])

        known = [*(rule.stages[-1].schema.features if rule else ()), *treatment]
        labelled = {roles.cluster, *(f.name for f in known if arms and f.kind == "category")}
        labelled |= {*treatments}
        kinds: dict[str, Kind] = {
            name: "text" if name in labelled else kind for name, kind in table.kinds.items()
        }
        features, subgroups = ({n: kinds[n] for n in some} for some in (names, asked.subgroups))
        keys = [n for n, kind in table.kinds.items() if PATIENT_NAME.match(n) and kind != "nested"]
        keys = [name for name in keys if name not in role_of and name not in names]
        read = [
            *role_of,
            *names,
            *keys,
            *extra,
            *tested,
            *(rule.columns(table.kinds) if rule else ()),
        ]
        skipped = {*read, *options.exclude, *nested_columns(table)}
        return StudyColumns(
            table=table,
            recoding=recoding,
            asked=asked,
            roles=role_of,
            features=features,
            confounders=names[len(visible) :],
            later=later,
            named={*(options.features or ()), *adjust, *later},
            subgroups=subgroups,
            tested=tested,
            forbidding=forbidding,
            keys=keys,
            read=read,
            unused=[name for name in table.kinds if name not in skipped],
            labelled=labelled,
        )


def _caveats(table: Table, options: CohortOptions, takes_all: bool) -> list[Notice]:
    notices = []
    nested = [name for name in nested_columns(table) if name not in options.exclude]
    if nested and takes_all:
        message = (
            f"Not used, since they hold lists, matrices or the like: {quoted(nested)}. If one "
            "is a confounder, the estimates are biased: flatten it into columns of single "
            "values. Otherwise name it in --exclude."
        )
        notices.append(Notice("nested-column", message, nested))
    if options.missing_outcome == "zero" and (codes := table.views[options.outcome].missing):
        message = (
            f"With --missing-outcome zero, {quoted(codes)} in '{options.outcome}' counts as 0, "
            "as a blank does. If it means unknown, that biases the estimates: write the zeros "
            "into the data, and leave the option out."
        )
        notices.append(Notice("missing-outcomes", message, [options.outcome]))
    return notices
