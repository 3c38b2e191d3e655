"""The baseline for scoring: python plain_score.py MODEL.ubj DATA OUT"""

import sys

import dask.dataframe as dd
import pandas as pd
import xgboost
from distributed import Client


def predict(frame, model):
    booster = xgboost.Booster({"nthread": 1}, model_file=model)
    return pd.DataFrame({"score": booster.inplace_predict(frame)})


if __name__ == "__main__":
    model, data, out = sys.argv[1:]
    with Client(n_workers=2, threads_per_worker=1, dashboard_address="127.0.0.1:0"):
        frame = dd.read_parquet(data, columns=xgboost.Booster(model_file=model).feature_names)
        scores = frame.map_partitions(predict, model, meta={"score": "float32"})
        scores.to_parquet(out, overwrite=True, write_index=False)
