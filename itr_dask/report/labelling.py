"""Put the user's readable text in place of the names of columns and arms."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from pydantic import TypeAdapter

from itr_dask.model.manifest import Record, StoredSummary
from itr_dask.problems import InputError, quoted, suggestion
from itr_dask.results import as_json
from itr_dask.values import labels

# The keys of a summary that hold arms, and those that hold columns: as their value, as the items of
# their list, or as the keys of their mapping. Warnings keep the names, which mending a cause needs.
ARM_KEYS = {
    *("arms", "reference", "best_arm", "arm", "costs", "shares", "arm_values", "effects"),
    *("gain_over", "best_arm_gain_over", "targeting", "importance", "contribution"),
    *("forbid", "arms_over", "instead"),
}
COLUMN_KEYS = {"column", "features", "subgroups", "versus"}
COLUMN_KEYS |= {"adjust", "also", "harms", "limit", "negative_control", "further"}
# These hold a phrase that starts with a column.
PHRASE_KEYS = {"feature", "condition"}


def labelled(record: Record, texts: Mapping[str, str]) -> Record:
    if not texts:
        return record
    summary, roles = record.summary, record.roles
    columns = [*summary.rule.features, *summary.subgroups, roles.treatment, roles.outcome]
    columns += filter(
        None, [summary.versus, *summary.data.scope.adjust, *summary.data.scope.further]
    )
    columns = list(dict.fromkeys(columns))
    names = _Names(
        {name: texts.get(name, name) for name in columns}, {arm: arm for arm in summary.data.arms}
    )
    for name, text in texts.items():
        if (arm := labels.find(name, summary.data.arms)) is not None:
            names.arms[summary.data.arms[arm]] = text
        elif name not in columns:
            advice = suggestion(name, [*summary.data.arms, *columns])
            raise InputError(
                f"--label names '{name}', which is no column or arm of this rule. {advice}"
            )
        if not text.strip():
            raise InputError(f"--label gives '{name}' no text.")
    for shown in (list(names.columns.values()), list(names.arms.values())):
        if shared := {text for text in shown if shown.count(text) > 1}:
            raise InputError(
                f"With --label, two columns or arms would both be {quoted(sorted(shared))}."
            )
    features = tuple(
        replace(each, name=names.columns[each.name]) for each in record.schema.features
    )
    return replace(
        record,
        summary=TypeAdapter(StoredSummary).validate_python(names.within(as_json(summary))),
        schema=replace(record.schema, features=features),
        roles=replace(roles, treatment=names.columns[roles.treatment]),
    )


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
