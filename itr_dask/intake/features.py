"""Decide from the survey which columns are usable features, and of what kind."""

from collections.abc import Collection, Mapping
from statistics import median_low

import numpy as np

from itr_dask.intake.keys import PATIENT_NAME, Confounder, KeySearch, Repeats, named_as_id
from itr_dask.intake.profiles import MOST_LEVELS, LevelProfile, NumberProfile
from itr_dask.intake.survey import Survey
from itr_dask.notices import Notice
from itr_dask.policy import Feature
from itr_dask.policy.schema import FLOAT32_MAX, MOST_UNPOOLED_LEVELS, infinite_feature
from itr_dask.problems import InputError, quoted
from itr_dask.tables import Kind
from itr_dask.values import labels

# With fewer rows, a real feature could look like an id by chance.
ROWS_TO_SPOT_AN_ID = 30


def describe_features(
    survey: Survey,
    kinds: Mapping[str, Kind],
    plain_texts: Collection[str],
    named: Collection[str],
    search: KeySearch,
    repeats: list[Repeats],
) -> tuple[tuple[Feature, ...], list[Notice], list[Confounder]]:
    """Columns that cannot help are left out, unless the user `named` them."""
    keys = {each.column for each in repeats if each.is_key}
    features, notices, confounders = [], [], []
    left_out: dict[str, list[str]] = {}
    for name, kind in kinds.items():
        if kind == "text":
            if name in plain_texts:
                _refuse_stray_words(name, survey.levels[name])
            flaw = _flaw_of_levels(survey.levels[name], survey.rows)
        else:
            flaw = _flaw_of_numbers(name, kind, survey.numbers[name], survey)
        many_texts = kind == "text" and len(survey.levels[name].counts) > MOST_UNPOOLED_LEVELS
        if name in keys or (many_texts and not flaw and PATIENT_NAME.match(name)):
            flaw = "names the patient"
        elif flaw and flaw != "constant" and name not in named and search.confounds(name):
            # A number can be adjusted for, as when it counts up with time. Text cannot.
            confounders.append(Confounder(name, kept=kind != "text"))
            flaw = flaw if kind == "text" else None
        if flaw and name not in named:
            left_out.setdefault(flaw, []).append(name)
        elif kind == "text":
            feature, merged = _category(name, survey.levels[name], survey.rows)
            features.append(feature)
            notices += merged
        else:
            features.append(_number(name, kind, survey.numbers[name], survey.rows))
            notices += _blurring(features[-1], survey.numbers[name])
    if (key := search.roles.id) and not search.roles.cluster and search.confounds(key):
        confounders.append(Confounder(key, kept=False))
    reasons = [f"{quoted(names, most=20)} ({flaw})" for flaw, names in left_out.items()]
    if kinds and not features:
        raise InputError(f"No usable feature is left: {'; '.join(reasons)}. Check the data.")
    if reasons:
        advice = "To use one, list it with all the others in --features."
        message = f"Not used as features: {'; '.join(reasons)}. {advice}"
        notices.append(
            Notice("feature-left-out", message, [n for ns in left_out.values() for n in ns])
        )
    return tuple(features), notices, confounders


def _flaw_of_numbers(name: str, kind: Kind, profile: NumberProfile, survey: Survey) -> str | None:
    rows = survey.rows
    if not profile.count or (profile.low == profile.high and profile.count == rows):
        return "constant"
    if kind != "number" or not profile.whole or profile.count < max(rows, ROWS_TO_SPOT_AN_ID):
        return None
    span = profile.high - profile.low + 1
    # So many numbers in so short a span would not all differ by chance.
    dense = rows <= span <= min(10 * rows, len(survey.sample.frame) ** 2 / 20)
    numbering = dense and survey.sample.frame[name].is_unique
    named_so = named_as_id(name) and span >= rows / 2
    return "looks like an id" if numbering or named_so else None


def _flaw_of_levels(profile: LevelProfile, rows: int) -> str | None:
    distinct, filled = len({labels.key(text) for text in profile.counts}), profile.counts.total()
    if profile.overflowed:
        return f"over {MOST_LEVELS:,} different texts"
    if filled >= ROWS_TO_SPOT_AN_ID and distinct > filled / 2:
        return "looks like an id or free text"
    return "constant" if distinct == 0 or (distinct == 1 and filled == rows) else None


def _refuse_stray_words(name: str, profile: LevelProfile) -> None:
    if words := profile.stray_words():
        raise InputError(
            f"The column '{name}' holds numbers, but also {quoted(words)}. Correct those cells or "
            "empty them, or leave the column out with --exclude. If the numbers are codes, name "
            "the column in --categorical."
        )


def _number(name: str, kind: Kind, profile: NumberProfile, rows: int) -> Feature:
    if not profile.count:
        return Feature(name, "number", missing_share=1.0)
    size = max(abs(profile.low), abs(profile.high))
    if size > FLOAT32_MAX:
        raise infinite_feature(name)
    return Feature(
        name,
        "time" if kind == "time" else "number",
        missing_share=1 - profile.count / rows,
        mean=profile.mean,
        sd=profile.sd,
        low=profile.low,
        high=profile.high,
        offset=_offset(profile),
    )


def _offset(profile: NumberProfile) -> float:
    if max(abs(profile.low), abs(profile.high)) > 100 * (profile.high - profile.low):
        return profile.low
    # A code such as 0 for "unknown" can stretch the range of values that all lie close together.
    return median_low(profile.first) if _is_blurred(profile, 0.0) else 0.0


def _is_blurred(profile: NumberProfile, offset: float) -> bool:
    distinct = np.unique(profile.first)
    return len(np.unique((distinct - offset).astype(np.float32))) < 0.9 * len(distinct)


def _blurring(feature: Feature, profile: NumberProfile) -> list[Notice]:
    message = (
        f"Values of '{feature.name}' differ only beyond their seventh digit, which the models "
        "cannot see. If that matters, split the column or subtract a constant within each group."
    )
    blurred = _is_blurred(profile, feature.offset)
    return [Notice("precision-lost", message, [feature.name])] if blurred else []


def _category(name: str, profile: LevelProfile, rows: int) -> tuple[Feature, list[Notice]]:
    if profile.overflowed:
        raise InputError(
            f"The feature '{name}' has over {MOST_LEVELS:,} levels, which is the limit. "
            "Group its levels, or leave it out."
        )
    levels, notices = labels.merge(name, profile.counts)
    feature = Feature(
        name,
        "category",
        missing_share=1 - sum(levels.values()) / rows,
        levels=tuple(levels),
        level_shares=tuple(count / rows for count in levels.values()),
    )
    return feature, notices
