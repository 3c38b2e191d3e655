"""Put the user's readable text in place of the names of columns and arms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pydantic import TypeAdapter

from itr_dask.intake.stage_options import matching_arms, qualified
from itr_dask.model.manifest import Record, StoredSummary
from itr_dask.problems import InputError, quoted, suggestion
from itr_dask.results import Json, as_json
from itr_dask.results.stages import OR_ELSE, THEN, choice_label, sequence_label

# The keys of a summary that hold arms, and those that hold columns: as their value, as the items of
# their list, or as the keys of their mapping. Warnings keep the names, which mending a cause needs.
ARM_KEYS = {
    *("arms", "reference", "best_arm", "arm", "costs", "shares", "arm_values", "effects"),
    *("gain_over", "best_arm_gain_over", "targeting", "importance", "contribution"),
    *("forbid", "arms_over", "instead", "sequences", "sequence_arms", "ratios", "curves"),
}
COLUMN_KEYS = {"column", "features", "subgroups", "versus", "treatment", "instrument"}
COLUMN_KEYS |= {"adjust", "also", "harms", "limit", "negative_control", "further"}
# These hold a phrase that starts with a column.
PHRASE_KEYS = {"feature", "condition"}


def labelled(record: Record, texts: Mapping[str, str]) -> Record:
    if not texts:
        return record
    summary, roles = record.summary, record.roles
    columns = [*summary.rule.features, *summary.subgroups, roles.treatment, roles.outcome]
    columns += filter(
        None,
        [
            summary.versus,
            summary.data.scope.instrument,
            *summary.data.scope.adjust,
            *summary.data.scope.further,
        ],
    )
    columns += [name for each in summary.stages for name in (each.treatment, *each.rule.features)]
    shown = {name: texts.get(name, name) for name in columns}
    stages = {each.treatment: each.arms for each in summary.stages}
    arms = {t: {arm: arm for arm in own} for t, own in (stages or {"": summary.data.arms}).items()}
    # An arm that is named with its decision has the last word.
    for name, text in sorted(texts.items(), key=lambda each: ":" in each[0]):
        for treatment, arm in (found := matching_arms(name, arms)):
            arms[treatment][arm] = text
        if not found and name not in columns:
            advice = suggestion(name, [*(arm for own in arms.values() for arm in own), *columns])
            raise InputError(
                f"--label names '{name}', which is no column or arm that the report shows. {advice}"
            )
        if not text.strip():
            raise InputError(f"--label gives '{name}' no text.")
    for own in (list(each.values()) for each in (shown, *arms.values())):
        if shared := {text for text in own if own.count(text) > 1}:
            raise InputError(
                f"With --label, two columns or arms would both be {quoted(sorted(shared))}."
            )
    keys = as_json(summary)
    keys = _of_regime(keys, shown, arms) if stages else _Names(shown, arms[""]).within(keys)
    features = tuple(replace(each, name=shown[each.name]) for each in record.schema.features)
    return replace(
        record,
        summary=TypeAdapter(StoredSummary).validate_python(keys),
        schema=replace(record.schema, features=features),
        roles=replace(roles, treatment=shown[roles.treatment]),
    )


def _of_regime(keys: Json, columns: dict[str, str], arms: dict[str, dict[str, str]]) -> Json:
    by_stage = list(arms.values())

    def along(path: Sequence[Any]) -> list[Any]:
        return [each and _choice(own, each) for own, each in zip(by_stage, path, strict=False)]

    sequences = {each: sequence_label(along(each.split(THEN))) for each in keys["arm_values"] or ()}
    whole = by_stage[0] | sequences
    for treatment, own in arms.items():
        whole |= {
            qualified(treatment, arm): f"{text} of {columns[treatment]}"
            for arm, text in own.items()
        }
    found = _Names(columns, whole).within(keys) | {
        "stages": [
            _Names(columns, {c: _choice(a, c) for c in (*a, *(s["gain_over"] or ()))}).within(s)
            for a, s in zip(by_stage, keys["stages"], strict=True)
        ],
        "paths": [each | {"arms": along(each["arms"])} for each in keys["paths"]],
        "then": {columns[t]: [columns[name] for name in new] for t, new in keys["then"].items()},
    }
    return dict(found, best_sequence=along(keys.get("best_sequence", [])) or None)


def _choice(texts: dict[str, str], label: str) -> str:
    return texts.get(label) or choice_label(texts.get(arm, arm) for arm in label.split(OR_ELSE))


@dataclass(frozen=True)
class _Names:
    columns: dict[str, str]
    arms: dict[str, str]

    def within(self, value: Any, key: str = "") -> Any:
        """`value` is part of a summary's JSON, and stands under `key`."""
        texts = self.arms if key in ARM_KEYS else self.columns if key in COLUMN_KEYS else {}
        if isinstance(value, list):
            return [self.within(item, key) for item in value]
        if isinstance(value, dict):
            # The user's names are never read as keys of the summary.
            return {texts.get(k, k): self.within(v, "" if texts else k) for k, v in value.items()}
        if key in PHRASE_KEYS and isinstance(value, str):
            name = max(
                (n for n in self.columns if f"{value} ".startswith(f"{n} ")), key=len, default=""
            )
            return self.columns.get(name, "") + value[len(name) :]
        return texts.get(value, value)
