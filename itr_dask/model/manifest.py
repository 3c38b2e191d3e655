"""The manifest of a model folder. docs/formats.md describes it.

Stored models must open in every later release. A change to these classes, or to the dataclasses
that they hold, needs a default for the new field, or else a new format version and a migration.
"""

from dataclasses import dataclass, field, fields, replace
from itertools import takewhile
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainSerializer

from itr_dask.intake.roles import Roles
from itr_dask.policy import (
    Schema,
)
from itr_dask.policy.profile import Profile
from itr_dask.policy.simple import Node
from itr_dask.results import Estimates, Json, Summary, as_json
from itr_dask.results.conversion import key_of
from itr_dask.results.summary import Scope, StageSummary
from itr_dask.results.training import Fingerprint, Tried
from itr_dask.tables.recoding import Recoding

FORMAT_VERSION = 5
# The first release stored no severity with its warnings.
_FIRST_GRAVE = {
    "cluster-confounding",
    "duplicate-rows",
    "not-randomized",
    "possible-leak",
    "training-rows",
}


def _nested_summary(flat: Json) -> Json:
    estimates = {
        each.name: flat[key_of(each)] for each in fields(Estimates) if key_of(each) in flat
    }
    warnings = [
        {"severity": "grave" if each["code"] in _FIRST_GRAVE else "caution"} | each
        for each in flat["warnings"]
    ]
    stages = [
        each | {"rule": each, "gains": each if each["verdict"] else None}
        for each in flat.get("stages", [])
    ]
    return flat | {
        "stages": stages,
        "warnings": warnings,
        "rule": flat,
        "data": flat | {"scope": flat},
        "estimates": estimates if flat["verdict"] else None,
    }


def _nested_trial(flat: Json) -> Json:
    return flat | {"params": {k: v for k, v in flat.items() if k not in ("value", "rows")}}


StoredSummary = Annotated[Summary, BeforeValidator(_nested_summary), PlainSerializer(as_json)]


StoredTried = Annotated[Tried, BeforeValidator(_nested_trial), PlainSerializer(as_json)]


@dataclass(frozen=True)
class StageRecord:
    """The fields of a `Record` that each decision of a regime has for itself."""

    schema: Schema
    search: list[StoredTried]
    profile: Profile
    simple_tree: Node | None


@dataclass(frozen=True)
class Record:
    """All that a rule knows besides its decision function."""

    roles: Roles
    schema: Schema
    seed: int
    # The options of training, for the record.
    options: dict[str, Any]
    versions: dict[str, str]
    summary: StoredSummary
    search: list[StoredTried]
    training_rows: Fingerprint
    recoding: Recoding = field(default_factory=Recoding)
    profile: Profile = field(default_factory=Profile)
    # The summary's simple rule. Earlier releases stored only its words.
    simple_tree: Node | None = None

    @property
    def stage(self) -> StageSummary | None:
        """Of a regime: the decision that the schema is for."""
        return next((e for e in self.summary.stages if e.treatment == self.roles.treatment), None)

    @property
    def earlier_treatments(self) -> list[str]:
        names = (each.treatment for each in self.summary.stages)
        return list(takewhile(self.roles.treatment.__ne__, names))

    @property
    def format_version(self) -> int:
        """An earlier release would ignore these, and so misread new rows."""
        outcome, scope = self.summary.data.outcome, self.summary.data.scope
        if scope.then:
            return 5
        if replace(scope, negative_control=[], further={}) != Scope() or outcome.exposure:
            return 4
        return 2 if outcome.measure or outcome.positives or self.recoding.columns else 1
