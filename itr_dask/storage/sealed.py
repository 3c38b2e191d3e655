"""Python values in files that show any damage, and whose reading runs no code of theirs."""

import copyreg
import hashlib
import io
import pickle
from dataclasses import fields, is_dataclass
from importlib import import_module
from typing import Any

from itr_dask.storage.paths import StoragePath

# Besides this package's dataclasses and named tuples.
_ALLOWED = {
    "builtins": "bytearray frozenset range set slice",
    "collections": "Counter",
    "numpy": "dtype ndarray",
    "numpy._core.multiarray": "_reconstruct scalar",
    "numpy._core.numeric": "_frombuffer",
    "xgboost.core": "Booster",
}
_SEAL_BYTES = 64


class DamagedError(ValueError):
    pass


def seal(label: str, content: bytes) -> str:
    return hashlib.sha256(label.encode() + content).hexdigest()


def pickled(value: Any, refused: tuple[type, ...] = ()) -> bytes:
    class Fields(pickle.Pickler):
        def reducer_override(self, part: Any) -> Any:
            assert not isinstance(part, refused), f"{type(part).__name__} must not be kept."
            if not is_dataclass(part) or isinstance(part, type):
                return NotImplemented
            # Without what its properties have cached.
            own = {each.name: getattr(part, each.name) for each in fields(part)}
            return copyreg.__newobj__, (type(part),), own  # type: ignore[attr-defined]

    Fields(file := io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump(value)
    return file.getvalue()


def write_sealed(place: StoragePath, label: str, content: bytes) -> None:
    """`content` is from `pickled`. It can be read only under the same `label`."""
    place.write(seal(label, content).encode() + content)


def read_sealed(place: StoragePath, label: str) -> tuple[Any, str]:
    """The value, and its seal."""
    whole = place.read()
    own = seal(label, content := whole[_SEAL_BYTES:])
    if whole[:_SEAL_BYTES] != own.encode():
        raise DamagedError(place.name)
    try:
        return _PlainValues(io.BytesIO(content)).load(), own
    except Exception as error:  # A pickle can fail in any way.
        raise DamagedError(f"{place.name}: {error}") from None


class _PlainValues(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if name in _ALLOWED.get(module, "").split():
            return super().find_class(module, name)
        if module.startswith("itr_dask.") and "__" not in module:
            found = getattr(import_module(module), name)
            if isinstance(found, type) and (is_dataclass(found) or issubclass(found, tuple)):
                return found
        raise pickle.UnpicklingError(f"{module}.{name} is no plain value")
