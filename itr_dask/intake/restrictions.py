"""Check --eligible and --forbid against a table, and settle what a rule must remember of them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from itr_dask.intake.conditions import Conditions, meaning, named_values, naming, unseen
from itr_dask.intake.profiles import LevelProfile
from itr_dask.intake.roles import LATER_ROLES, OF_LATER_STAGE
from itr_dask.notices import Notice
from itr_dask.options import RestrictionOptions
from itr_dask.options.parsing import joined
from itr_dask.policy import Feature, Restrictions
from itr_dask.problems import InputError, quoted, suggestion
from itr_dask.tables import Table
from itr_dask.values import labels

# With more levels than this, a new one is ordinary.
MOST_KEPT_LEVELS = 200


def given_restrictions(options: RestrictionOptions) -> Restrictions:
    return Restrictions(options.eligible, options.forbid)


def columns_read(
    conditions: Conditions, table: Table, roles: Mapping[str, str]
) -> tuple[list[str], list[str]]:
    """By --eligible, and by --forbid."""
    found = []
    for flag, own in (
        ("--eligible", filter(None, [conditions.eligible])),
        ("--forbid", conditions.forbidden.values()),
    ):
        names = list(dict.fromkeys(table.own_name(n) for each in own for n in each.columns()))
        with naming(flag):
            table.require(names)
        for name in names:
            if roles.get(name) in LATER_ROLES:
                raise InputError(
                    f"The column '{name}' is the {roles[name]}, but {flag} needs columns that are "
                    "known before treatment."
                    + " To leave rows out of this run alone, use --where."
                    * (roles[name] != OF_LATER_STAGE)
                )
        found.append(names)
    return found[0], found[1]


def by_label(given: Restrictions, arms: tuple[str, ...]) -> Restrictions:
    """With each arm spelled as the data has it."""
    conditions: dict[str, list[str]] = {}
    for arm, text in given.forbidden.items():
        if (index := labels.find(arm, arms)) is None:
            raise InputError(
                f"--forbid names '{arm}', which is not an arm. {suggestion(arm, arms)}"
            )
        conditions.setdefault(arms[index], []).append(text)
    return replace(given, forbidden={arm: joined(own, "or") for arm, own in conditions.items()})


def with_columns(
    given: Restrictions, table: Table, names: list[str], seen: Mapping[str, LevelProfile]
) -> tuple[Restrictions, list[Notice]]:
    """`seen` has the levels of the columns that can forbid an arm, if they have few."""
    conditions = Conditions.of(given)
    texts = [
        (table.own_name(name), text)
        for each in filter(None, [conditions.eligible, *conditions.forbidden.values()])
        for name, text in named_values(each)
    ]
    columns, notices = [], []
    for name in names:
        kind, counts = table.kinds[name], {}
        named = [text for own, text in texts if own == name and kind != "time"]
        if named and name in seen and not seen[name].overflowed:
            counts = labels.merge(name, seen[name].counts)[0]
            if absent := [t for t in named if unseen(pd.Series([t]), list(counts))[0]]:
                message = (
                    f"No row of '{name}' has {quoted(absent)}, given in --forbid. Check how the "
                    f"data spells that. It has {quoted(counts)}."
                )
                notices.append(Notice("unmatched-condition", message, [name]))
        kept = counts if len(counts) <= MOST_KEPT_LEVELS else {}
        shares = tuple(rows / sum(kept.values()) for rows in kept.values())
        levels = tuple(dict.fromkeys([*kept, *named]))
        if kind != "text":
            # As numbers, or a file's value labels would be taken to be meant.
            levels = tuple(dict.fromkeys(map(meaning, levels)))
        own: Any = {"text": "category", "time": "time"}.get(kind, "number")
        columns.append(Feature(name, own, 0.0, levels=levels, level_shares=shares))
    return replace(given, columns=tuple(columns)), notices
