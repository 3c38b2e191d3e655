"""Write and read a model folder: XGBoost files and a JSON manifest, with no pickle.

Files are named for their content and the manifest is written last, in one step. So a folder
always holds one whole model, even while it is being replaced, and even on an object store.
"""

import hashlib
import json
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from pydantic import TypeAdapter, ValidationError

from itr_dask.model.manifest import (
    FORMAT_VERSION,
    Record,
)
from itr_dask.model.rule import FittedRule, StageRule
from itr_dask.model.stored_arms import StoredArmRule, StoredDetails, StoredStage
from itr_dask.model.stored_doses import StoredDoseRule
from itr_dask.policy import ArmPolicy, DosePolicy
from itr_dask.problems import InputError
from itr_dask.storage import StoragePath
from itr_dask.storage.claims import Claim, claimed
from itr_dask.storage.paths import writing_to
from itr_dask.storage.publishing import Output, discard

MANIFEST = "manifest.json"
_TREE_FILE = re.compile(r"trees-[0-9a-f]{16}\.ubj")
# What a write to a disk leaves if it is killed.
_DRAFT_FILE = re.compile(r"\.(trees-[0-9a-f]{16}\.ubj|manifest\.json)\.partial-[0-9a-f]{8}")
_RECORD, _DETAILS = TypeAdapter(Record), TypeAdapter(StoredDetails)
_STAGES = TypeAdapter(list[StoredStage])
_LATER = ("details", "recoding", "profile", "simple_tree", "later_stages")
# How each kind of policy is stored.
_STORED: dict[str, Any] = {ArmPolicy.noun: StoredArmRule, DosePolicy.noun: StoredDoseRule}


def check_writable(place: StoragePath, overwrite: bool) -> None:
    # A trial on a disk would make the folders above, and leave them if the job fails.
    if place.is_local and not place.parent.exists():
        _check_replaceable(place, overwrite)
        return
    with _reserved(place, overwrite):
        pass


@contextmanager
def _reserved(place: StoragePath, overwrite: bool) -> Iterator[Claim]:
    _check_replaceable(place, overwrite)
    # On an object store, a job may have rights to the folder alone.
    with claimed(place, place if place.is_local else place / "model") as claim:
        _check_replaceable(place, overwrite)
        yield claim


def _check_replaceable(place: StoragePath, overwrite: bool) -> None:
    with writing_to(place):
        # Trees with no manifest are what a killed job left.
        vacant = not place.is_file() and all(map(_TREE_FILE.fullmatch, place.names()))
    place.check_free(overwrite or vacant)
    if not vacant and not _has_our_manifest(place):
        raise InputError(
            f"'{place}' is not a model folder, so it will not be replaced. Choose another path."
        )


def _has_our_manifest(place: StoragePath) -> bool:
    """Even a damaged one. Other programs have files of that name too."""
    if not (place / MANIFEST).is_file():
        return False
    with_trees = any(map(_TREE_FILE.fullmatch, place.names()))
    return with_trees or {b'"format_version"', b'"roles"'} <= set(
        re.findall(rb'"\w+"', (place / MANIFEST).read())
    )


def write(place: StoragePath, rule: FittedRule, overwrite: bool) -> None:
    files = files_of(rule)
    with _reserved(place, overwrite) as claim:
        try:
            if place.is_local and not place.exists():
                _create(Output(claim, overwrite=False), files)
            else:
                _update(claim, files)
        finally:
            if place.is_local:
                discard(*claim.found("partial"))


def _create(output: Output, files: dict[str, bytes]) -> None:
    for name, content in files.items():
        (output.draft / name).write(content)
    output.publish_folder(list(files))


def _update(claim: Claim, files: dict[str, bytes]) -> None:
    for name, content in files.items():
        if name == MANIFEST:
            claim.confirm()
        (claim.place / name).write(content)
    # A file that stays does no harm, and a job may have no right to delete.
    with suppress(PermissionError):
        for name in claim.place.names(hidden=True):
            if _DRAFT_FILE.fullmatch(name) or (_TREE_FILE.fullmatch(name) and name not in files):
                claim.confirm()
                (claim.place / name).remove()
    claim.confirm()


def holds(place: StoragePath, rule: FittedRule) -> bool:
    manifest = place / MANIFEST
    return manifest.is_file() and manifest.read() == files_of(rule)[MANIFEST]


def files_of(rule: FittedRule) -> dict[str, bytes]:
    """By name, with the manifest last."""
    files: dict[str, bytes] = {}

    def keep(content: bytes) -> str:
        files[name := _tree_file_name(content)] = content
        return name

    stored = _STORED[rule.policy.noun].of(rule.policy, keep)
    version = max(rule.record.format_version, stored.format_version)
    manifest: dict[str, Any] = {"format_version": version}
    manifest |= _RECORD.dump_python(rule.record, mode="json")
    manifest["decision"] = TypeAdapter(type(stored)).dump_python(stored, mode="json")
    manifest["checksum"] = _checksum(manifest["schema"], manifest["decision"])
    if rule.details:
        manifest["details"] = _DETAILS.dump_python(
            StoredDetails.of(rule.details, keep), mode="json"
        )
    if stages := [_stored_stage(each, keep) for each in rule.later]:
        manifest["later_stages"] = _STAGES.dump_python(stages, mode="json")
    manifest |= {f"{key}_checksum": _checksum(manifest[key]) for key in _LATER if key in manifest}
    files[MANIFEST] = json.dumps(manifest, indent=1, allow_nan=False).encode()
    return files


def _stored_stage(stage: StageRule, keep: Callable[[bytes], str]) -> StoredStage:
    assert isinstance(stage.policy, ArmPolicy)
    details = StoredDetails.of(stage.details, keep) if stage.details else None
    return StoredStage(stage.record, StoredArmRule.of(stage.policy, keep), details)


def read(place: StoragePath) -> FittedRule:
    if not place.exists():
        raise InputError(f"There is no model at '{place}'. Check the path.")
    if not (place / MANIFEST).is_file():
        raise InputError(
            f"'{place}' is not a model folder, or not a whole one: it has no {MANIFEST}. "
            "Give the folder that 'itr train --out' wrote."
        )
    return from_files(lambda n: (place / n).read() if (place / n).is_file() else None, str(place))


def from_files(content_of: Callable[[str], bytes | None], place: str) -> FittedRule:
    try:
        manifest = json.loads(content_of(MANIFEST) or b"")
        if (version := manifest["format_version"]) > FORMAT_VERSION:
            raise InputError(
                f"The model '{place}' has format version {version}, which is newer than this "
                f"itr-dask reads ({FORMAT_VERSION}). Upgrade itr-dask."
            )
        if not _is_intact(manifest):
            raise _damaged(place, f"{MANIFEST} was changed after it was written")
        record = _RECORD.validate_python(manifest)
        stored = TypeAdapter(_STORED[record.summary.rule.noun]).validate_python(
            manifest["decision"]
        )
        details = _DETAILS.validate_python(manifest["details"]) if "details" in manifest else None
        stages = _STAGES.validate_python(manifest["later_stages"] if record.summary.stages else [])
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, ValidationError):
        raise _damaged(place, f"{MANIFEST} cannot be read") from None
    fetch = partial(_fetch, content_of, place)
    later = tuple(
        StageRule(
            e.record, e.decision.restore(fetch), e.details.restore(fetch) if e.details else None
        )
        for e in stages
    )
    return FittedRule(
        record, stored.restore(fetch), details.restore(fetch) if details else None, later
    )


def _fetch(content_of: Callable[[str], bytes | None], place: str, name: str) -> bytes:
    if not _TREE_FILE.fullmatch(name) or (content := content_of(name)) is None:
        raise _damaged(place, f"the file {name} is missing")
    if _tree_file_name(content) != name:
        raise _damaged(place, f"the file {name} is cut short or changed")
    return content


def _tree_file_name(content: bytes) -> str:
    return f"trees-{hashlib.sha256(content).hexdigest()[:16]}.ubj"


def _checksum(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def _is_intact(manifest: dict[str, Any]) -> bool:
    """In all that decides what scoring writes. Later keys have checksums of their own, so that a
    release which does not know them can still check the rest."""
    later = {key: _checksum(manifest[key]) if key in manifest else None for key in _LATER}
    if any(found != manifest.get(f"{key}_checksum") for key, found in later.items()):
        return False
    return bool(_checksum(manifest["schema"], manifest["decision"]) == manifest["checksum"])


def _damaged(place: str, cause: str) -> InputError:
    return InputError(
        f"The model '{place}' is damaged: {cause}. Restore it from a copy, or train it again."
    )
