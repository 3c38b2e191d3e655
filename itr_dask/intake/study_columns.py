"""Which columns a study reads, under which names, and as what."""

from dataclasses import dataclass, replace

from itr_dask.intake.keys import PATIENT_NAME
from itr_dask.intake.known_rule import KnownRule
from itr_dask.intake.questions import asked_columns
from itr_dask.intake.readings import Reading
from itr_dask.intake.roles import Roles, candidate_features, nested_columns
from itr_dask.notices import Notice
from itr_dask.options import CohortOptions, QuestionOptions
from itr_dask.policy.schema import Arms
from itr_dask.problems import quoted
from itr_dask.tables import Kind, Table
from itr_dask.tables.recoding import Recoding, recoded, unmatched_codes


@dataclass(frozen=True)
class StudyColumns:
    # Spelled as the options are, and recoded.
    table: Table
    recoding: Recoding
    asked: QuestionOptions
    # The candidates for features, and the subgroups.
    features: dict[str, Kind]
    subgroups: dict[str, Kind]
    # Even if it is no feature, a patient's key shows whether patients repeat.
    keys: list[str]
    read: list[str]
    # Labels even where they are numbered: clusters, and the categories of an existing rule.
    labelled: set[str | None]

    @staticmethod
    def of(
        table: Table,
        options: CohortOptions,
        roles: Roles,
        role_of: dict[str, str],
        rule: KnownRule | None,
        arms: Arms | None,
        asked: QuestionOptions,
        reading: Reading,
    ) -> "StudyColumns":
        """With `arms`, the features are those of a rule that exists already."""
        needed = rule.columns(rule.schema.names) if rule else ()
        table = table.spelled_as([*role_of, *(options.features or ()), *options.exclude, *needed])
        asked = QuestionOptions(
            subgroups=list(map(table.own_name, asked.subgroups)),
            versus=asked.versus and table.own_name(asked.versus),
        )
        extra = asked_columns(table, asked, role_of, () if arms else options.features or ())
        no_features = {asked.versus: "versus"} if asked.versus else {}
        names = candidate_features(table, no_features | role_of, options.features, options.exclude)
        categorical = list(map(table.own_name, options.categorical))
        treatment = reading.as_features(roles.treatment, categorical, arms)

        recoding = (rule.recoding.within(table) if rule else Recoding()).updated(
            options.missing, options.categorical
        )
        fresh = [name for name in [*names, *asked.subgroups] if name not in role_of]
        known = [*(rule.schema.features if rule else ()), *treatment]
        table, recoding = recoded(table, recoding, options.date_order, known, fresh)
        # A later cohort may well lack a code that the first one had.
        notices = [] if rule else unmatched_codes(table, recoding)
        nested = [name for name in nested_columns(table) if name not in options.exclude]
        if nested and options.features is None:
            message = (
                f"Not used, since they hold lists, matrices or the like: {quoted(nested)}. If one "
                "is a confounder, the estimates are biased: flatten it into columns of single "
                "values. Otherwise name it in --exclude."
            )
            notices.append(Notice("nested-column", message, nested))
        if options.missing_outcome == "zero" and (codes := table.views[roles.outcome].missing):
            message = (
                f"With --missing-outcome zero, {quoted(codes)} in '{roles.outcome}' counts as 0, "
                "as a blank does. If it means unknown, that biases the estimates: write the zeros "
                "into the data, and leave the option out."
            )
            notices.append(Notice("missing-outcomes", message, [roles.outcome]))
        table = replace(table, notices=[*table.notices, *notices])

        labelled = {roles.cluster, *(f.name for f in known if arms and f.kind == "category")}
        kinds: dict[str, Kind] = {
            name: "text" if name in labelled else kind for name, kind in table.kinds.items()
        }
        features, subgroups = ({n: kinds[n] for n in some} for some in (names, asked.subgroups))
        keys = [n for n, kind in table.kinds.items() if PATIENT_NAME.match(n) and kind != "nested"]
        keys = [name for name in keys if name not in role_of and name not in names]
        read = [*role_of, *names, *keys, *extra, *(rule.columns(table.kinds) if rule else ())]
        return StudyColumns(table, recoding, asked, features, subgroups, keys, read, labelled)
