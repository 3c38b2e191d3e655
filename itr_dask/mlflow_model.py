"""How MLflow loads a logged rule. Logged models name this module, so it must never move."""

from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from itr_dask.notices import warn
from itr_dask.rule import Rule, load


@dataclass(frozen=True)
class _Model:
    rule: Rule

    def predict(self, frame: Any, params: Any = None) -> pd.DataFrame:
        """The columns of `itr score`."""
        fitted, frame = self.rule._fitted, _as_frame(frame)
        scored = self.rule._apply(fitted.scorer, frame, None)
        warn(fitted.caveats())
        if (key := fitted.record.roles.id) in frame:
            scored.insert(0, key, frame[key].array)
        return scored


def _as_frame(given: Any) -> Any:
    """For a model with no signature, a server passes on records, columns or one patient as is."""
    if not isinstance(given, dict | list):
        return given
    is_one = isinstance(given, dict) and all(np.ndim(value) == 0 for value in given.values())
    frame = pd.DataFrame([given] if is_one else given)
    # Each value may come as an array of no dimensions.
    return frame.map(lambda value: value.tolist() if isinstance(value, np.ndarray) else value)


@cache
def _allow_csv() -> None:
    """MLflow's server refuses every CSV payload if the signature has columns of any type, as ours
    do, since it knows no pandas type for them. Text will do: the rule converts it."""
    types = import_module("mlflow.types.schema")
    own = types.Schema.pandas_types

    def pandas_types(schema: Any) -> Any:
        is_open = all(isinstance(each, types.AnyType) for each in schema.input_types())
        return [np.dtype(object)] * len(schema.inputs) if is_open else own(schema)

    types.Schema.pandas_types = pandas_types


def _load_pyfunc(path: str) -> _Model:
    _allow_csv()
    return _Model(load(path))
