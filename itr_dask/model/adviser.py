"""Score one patient, without the cost of a frame wherever their values are plain."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime, timedelta
from functools import partial
from math import isnan
from typing import Any

import numpy as np
import pandas as pd

from itr_dask.arrays import Floats
from itr_dask.model.rule import FittedRule
from itr_dask.model.scoring import RECOMMENDED, SUPPORTED, about_doubts
from itr_dask.notices import Notice
from itr_dask.options import DateOrder
from itr_dask.policy import Feature
from itr_dask.policy.schema import FLOAT32_MAX
from itr_dask.problems import InputError
from itr_dask.tables import open_table
from itr_dask.values import labels

_NUMBERS = (float, int, np.floating, np.integer, np.bool_)
_ONE_ROW = pd.DataFrame(index=[0])


class _NotPlain(Exception):
    """The value must be read as a frame's would be."""


class Adviser:
    def __init__(self, rule: FittedRule, cautious: bool) -> None:
        self._rule, self._scorer = rule, replace(rule.recommender(cautious), detailed=True)
        self._notices = rule.caveats.about_recommender(cautious)
        schema, recoding = rule.record.schema, rule.record.recoding
        self._keys = [name for name, _ in self._scorer.columns()]
        self._readers = {
            each.name: _reader(each, recoding.missing.get(each.name, []))
            for each in schema.features
        }
        self._tested = [each.name for each in schema.restrictions.columns]
        recoded = {*recoding.missing, *recoding.categorical, *recoding.value_labels}
        dates = {each.name for each in schema.inputs if each.kind == "time"}
        self._tests_plain_values = not (recoded | dates).intersection(self._tested)

    def __call__(
        self, patient: Mapping[str, Any], date_order: DateOrder | None
    ) -> tuple[dict[str, Any], list[Notice]]:
        if not isinstance(patient, Mapping | pd.Series):
            raise InputError(
                f"Expected one patient as a dict, not {type(patient).__name__}. For a frame, use "
                "`predict` or `details`."
            )
        try:
            x, frame = self._plain(patient)
        except (_NotPlain, KeyError, OverflowError):
            x, frame = None, self._as_frame(patient, date_order)
        scorer, notices = self._scorer, self._notices
        if self._tested:
            undecided = int(scorer.conditions.undecided(frame)[0])
            unseen = scorer.count_unseen(frame)
            notices = [*notices, *about_doubts(scorer.schema.restrictions, 1, undecided, unseen)]
        return self._advice(x, frame), notices

    def _advice(self, x: Floats | None, frame: pd.DataFrame) -> dict[str, Any]:
        scorer, result = self._scorer, dict.fromkeys(self._keys)
        if scorer.conditions.excludes and not scorer.conditions.admits(frame)[0]:
            why = str(scorer.why_excluded(frame)[0])
            return result | {SUPPORTED: False if scorer.details else None, scorer.reason: why}
        if x is None:
            rows = scorer.patients(scorer.encoded(frame), frame)
        else:
            rows = scorer.having_features(x, {}, frame)
        choice = scorer.choose(rows)
        figures = {name: float(each[0]) for name, each in choice.figures.items()}
        result |= {name: value for name, value in figures.items() if not isnan(value)}
        return result | {
            RECOMMENDED: scorer.label(choice.action[0]) if choice.is_given[0] else None,
            SUPPORTED: not choice.flaw[0] if scorer.details else None,
            scorer.reason: choice.reasons[choice.flaw[0]],
        }

    def _plain(self, patient: Mapping[str, Any]) -> tuple[Floats, pd.DataFrame]:
        values = [
            np.nan if (value := patient[name]) is None else read(value)
            for name, read in self._readers.items()
        ]
        tested = {name: [patient[name]] for name in self._tested}
        is_plain = all(isinstance(value, (str, *_NUMBERS)) for (value,) in tested.values())
        if not (self._tests_plain_values and is_plain):
            raise _NotPlain
        return np.array([values], np.float32), pd.DataFrame(tested) if tested else _ONE_ROW

    def _as_frame(self, patient: Mapping[str, Any], date_order: DateOrder | None) -> pd.DataFrame:
        table = self._rule.as_trained(open_table(pd.DataFrame([dict(patient)])), date_order)
        return table.read_here(self._scorer.schema.needed(table.kinds))


def _reader(feature: Feature, missing: list[str]) -> Callable[[Any], float]:
    if feature.kind == "category":
        keys = list(map(labels.key, feature.levels))
        codes = {key: code for code, key in enumerate(keys)}
        return partial(_level, codes if len(codes) == len(keys) else {})
    if feature.kind == "time":
        return partial(_day, feature.offset, bool(missing))
    return partial(_number, feature.offset, {float(c) for c in missing if labels.is_number(c)})


def _level(codes: Mapping[str, int], value: Any) -> float:
    if isinstance(value, float) and isnan(value):
        return value
    if not isinstance(value, (str, *_NUMBERS)) or (key := labels.key(value)) not in codes:
        raise _NotPlain
    return codes[key]


def _number(offset: float, missing: set[float], value: Any) -> float:
    if not isinstance(value, _NUMBERS) or abs(number := float(value)) > FLOAT32_MAX / 2:
        raise _NotPlain
    if missing and isinstance(value, np.float32):
        raise _NotPlain
    return np.nan if number in missing else number - offset


def _day(offset: float, has_codes: bool, value: Any) -> float:
    if isinstance(value, str) and len(value) == len("2024-01-31") and "W" not in value:
        with suppress(ValueError):
            value = date.fromisoformat(value)
    if type(value) is date:
        value = datetime(value.year, value.month, value.day)
    if has_codes or not isinstance(value, datetime) or value is pd.NaT or value.tzinfo:
        raise _NotPlain
    return float((value - datetime(1970, 1, 1)) / timedelta(days=1)) - offset
