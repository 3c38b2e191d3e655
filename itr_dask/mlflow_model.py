"""How MLflow loads a logged rule. Logged models name this module, so it must never move."""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from itr_dask.model.frames import score_frame
from itr_dask.notices import warn
from itr_dask.rule import Rule, load
from itr_dask.values.spelling import MISSING


@dataclass(frozen=True)
class _Model:
    rule: Rule

    def predict(self, frame: Any, params: Any = None) -> pd.DataFrame:
        """The columns of `itr score`. A regime takes the parameter `stage`."""
        fitted, frame = self.rule._at((params or {}).get("stage", 1)), _as_frame(frame)
        scored = score_frame(fitted, fitted.scorer, frame, None)
        warn(fitted.caveats.about_rule())
        if (key := fitted.record.roles.id) in frame:
            scored.insert(0, key, frame[key].array)
        return scored


def _as_frame(given: Any) -> Any:
    """Earlier releases logged no signature, and then a server passes its payload on as it is."""
    if not isinstance(given, dict | list):
        return given
    is_one = isinstance(given, dict) and all(np.ndim(value) == 0 for value in given.values())
    frame = pd.DataFrame([given] if is_one else given)
    # Each value may come as an array of no dimensions.
    return frame.map(lambda value: value.tolist() if isinstance(value, np.ndarray) else value)


def _read_csv(csv_input: Any, schema: Any = None) -> pd.DataFrame:
    return pd.read_csv(csv_input, dtype=str, keep_default_na=False, na_values=MISSING)


def _load_pyfunc(path: str) -> _Model:
    # A process that has this module serves one model. Its own reader takes the label None for a
    # gap, and refuses all CSV if the signature leaves types open.
    if server := sys.modules.get("mlflow.pyfunc.scoring_server"):
        vars(server)["parse_csv_input"] = _read_csv
    return _Model(load(path))
