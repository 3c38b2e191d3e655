"""Results become JSON only where they leave the package."""

from collections.abc import Mapping
from dataclasses import Field, fields, is_dataclass
from typing import Any

Json = dict[str, Any]
# Marks a field that has no key while it is empty.
IF_SET = {"if_set": True}


def inline(kind: type | None = None) -> dict[str, type | None]:
    """Marks a field whose keys stand among its parent's. If it is None, those of `kind` do."""
    return {"inline": kind}


def key_of(field: Field[Any]) -> Any:
    """A released key stays as it is when its field is renamed. None keeps a field out."""
    return field.metadata.get("key", field.name)


def as_json(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(as_json, value))
    if not is_dataclass(value):
        return value
    keys: Json = {}
    for each in filter(key_of, fields(value)):
        item = as_json(getattr(value, each.name))
        is_set = item or isinstance(item, float)
        if "inline" in each.metadata:
            absent = fields(each.metadata["inline"]) if item is None else ()
            keys |= item or {key_of(f): None for f in absent if not f.metadata.get("if_set")}
        elif is_set or not each.metadata.get("if_set"):
            keys[key_of(each)] = item
    return keys
