apiVersion: v2
name: itr-dask
description: Train, retrain and apply individualized treatment rules on a Dask cluster
type: application
version: 0.1.0
appVersion: "0.1.0"
# A Job's podFailurePolicy is stable from 1.31.
kubeVersion: ">=1.31.0-0"
