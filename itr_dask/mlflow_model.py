"""How MLflow loads a logged rule. Logged models name this module, so it must never move."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from itr_dask.notices import warn
from itr_dask.rule import Rule, load


@dataclass(frozen=True)
class _Model:
    rule: Rule

    def predict(self, frame: pd.DataFrame, params: Any = None) -> pd.DataFrame:
        """The columns of `itr score`."""
        fitted = self.rule._fitted
        scored = self.rule._apply(fitted.scorer, frame, None)
        warn(fitted.caveats())
        if (key := fitted.record.roles.id) in frame:
            scored.insert(0, key, frame[key].array)
        return scored


def _load_pyfunc(path: str) -> _Model:
    return _Model(load(path))
