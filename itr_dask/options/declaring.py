"""How an option is declared, and how a value for it is checked."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Annotated, Any, TypeVar

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
)

from itr_dask.problems import InputError, suggestion

T = TypeVar("T")


def _names(value: Any) -> Any:
    if isinstance(value, str):
        return [name.strip() for name in value.split(",") if name.strip()]
    return [str(name) for name in (value if hasattr(value, "__iter__") else [value])]


def as_label(value: Any) -> Any:
    """Labels and column names may be given as numbers or booleans, and paths as Path."""
    return value if value is None or isinstance(value, list | dict | tuple) else str(value)


def as_pairs(value: Any, text_values: bool = False) -> Any:
    """KEY=VALUE texts as a mapping. An = may be part of the key, or else of a text value."""
    if value is None or isinstance(value, Mapping):
        return {str(key): item for key, item in (value or {}).items()}
    pairs = {}
    for text in [value] if isinstance(value, str) else value:
        key, equals, item = str(text).partition("=") if text_values else str(text).rpartition("=")
        if not equals or not key.strip():
            raise ValueError(f"'{text}' is not of the form KEY=VALUE")
        if key.strip() in pairs:
            raise ValueError(f"'{key}' is given twice")
        pairs[key.strip()] = item.strip()
    return pairs


def as_text_pairs(value: Any) -> Any:
    return as_pairs(value, text_values=True)


Text = Annotated[str, BeforeValidator(as_label)]
Names = Annotated[list[str], BeforeValidator(_names)]
Listed = Annotated[list[T], BeforeValidator(_names), Field(min_length=1)]
Pairs = Annotated[dict[str, Any], BeforeValidator(as_pairs)]
TextPairs = Annotated[dict[str, Text], BeforeValidator(as_text_pairs)]
Labels = Text | Annotated[list[Text], Field(min_length=1)]
Count = Annotated[int, Field(ge=1)]
Folds = Annotated[int, Field(ge=2, le=100)]


def option(
    default: Any,
    metavar: str,
    help: str,
    repeatable: bool = False,
    merge: Callable[[list[str]], str] | None = None,
) -> Any:
    """A field that is also a flag. `...` makes it required. If the flag is given several times,
    `merge` makes one value of them."""
    metadata = {
        "metavar": metavar,
        "help": help,
        "repeatable": repeatable or isinstance(default, dict) or merge is not None,
        "merge": merge,
    }
    if default is ...:
        return dataclasses.field(metadata=metadata)
    if isinstance(default, list | dict):
        return dataclasses.field(default_factory=default.copy, metadata=metadata)
    return dataclasses.field(default=default, metadata=metadata)


def flag_of(field: dataclasses.Field[Any]) -> str:
    """A switch that is on by default is turned off by its flag."""
    return f"--{'no-' * (field.default is True)}{field.name.replace('_', '-')}"


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    __pydantic_config__ = ConfigDict(allow_inf_nan=False)


def parse(kind: type[T], values: Mapping[str, Any]) -> T:
    """Check the values given for a set of options."""
    known = [field.name for field in dataclasses.fields(kind)]  # type: ignore[arg-type]
    for name in values:
        if name not in known:
            raise InputError(f"There is no option '{name}'. {suggestion(name, known)}")
    try:
        return TypeAdapter(kind).validate_python(values)
    except ValidationError as error:
        first = error.errors()[0]
        if not first["loc"]:
            raise InputError(f"{reason(error)}.") from None
        flag = "--" + str(first["loc"][0]).replace("_", "-")
        if first["type"] == "missing":
            raise InputError(f"{flag} is required.") from None
        raise InputError(f"{flag} cannot be {first['input']!r}: {reason(error)}.") from None


def reason(error: ValidationError) -> str:
    return error.errors()[0]["msg"].removeprefix("Value error, ").replace("Input should", "it must")
