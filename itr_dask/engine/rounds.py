"""The boosting loop for a custom loss in one process, through XGBoost's C interface.

It does what `xgboost.train(obj=...)` does, and a test holds the two equal. On a few hundred rows
that function spends most of each round in its Python wrappers, and a search runs many thousands
of rounds.
"""

import ctypes
import json
from collections.abc import Callable
from typing import Any

import numpy as np
import xgboost

from itr_dask.arrays import Floats

Objective = Callable[[Floats, xgboost.DMatrix], tuple[Floats, Floats]]

_LIBRARY = ctypes.CDLL(xgboost.build_info()["libxgboost"])
_LIBRARY.XGBGetLastError.restype = ctypes.c_char_p
_MARGINS = json.dumps(
    {"type": 1, "training": True, "iteration_begin": 0, "iteration_end": 0, "strict_shape": True}
).encode()


def run_rounds(
    params: dict[str, Any], matrix: xgboost.DMatrix, rounds: int, objective: Objective
) -> xgboost.Booster:
    booster = xgboost.Booster(params, [matrix])
    booster.feature_types = matrix.feature_types
    handles = booster.handle, matrix.handle
    shape = (matrix.num_row(), params["num_target"])
    margin, gradient, hessian = (np.empty(shape, dtype=np.float32) for _ in range(3))
    derivatives = [json.dumps(array.__array_interface__).encode() for array in (gradient, hessian)]
    address = margin.ctypes.data
    result = ctypes.POINTER(ctypes.c_float)()
    outputs = (ctypes.POINTER(ctypes.c_uint64)(), ctypes.c_uint64(), result)
    references = [ctypes.byref(output) for output in outputs]
    for index in range(rounds):
        _check(_LIBRARY.XGBoosterPredictFromDMatrix(*handles, _MARGINS, *references))
        ctypes.memmove(address, result, margin.nbytes)
        gradient[:], hessian[:] = objective(margin, matrix)
        _check(_LIBRARY.XGBoosterTrainOneIter(*handles, index, *derivatives))
    return booster


def _check(status: int) -> None:
    if status:
        raise xgboost.core.XGBoostError(_LIBRARY.XGBGetLastError().decode())
