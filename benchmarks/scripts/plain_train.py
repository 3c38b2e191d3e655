"""The baseline for training: python plain_train.py DATA MODEL.ubj"""

import sys

import dask.dataframe as dd
import xgboost.dask
from distributed import Client

if __name__ == "__main__":
    data, model = sys.argv[1:]
    with Client(n_workers=2, threads_per_worker=1, dashboard_address="127.0.0.1:0") as client:
        frame = dd.read_parquet(data).persist()
        features = [name for name in frame.columns if name.startswith("x")]
        matrix = xgboost.dask.DaskQuantileDMatrix(client, frame[features], frame["outcome"])
        params = {"objective": "reg:squarederror", "max_depth": 4, "eta": 0.1}
        xgboost.dask.train(client, params, matrix, 100)["booster"].save_model(model)
