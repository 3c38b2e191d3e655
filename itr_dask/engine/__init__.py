"""Where work runs, and the only code that calls XGBoost."""

from itr_dask.engine.boosting import boost, boost_each
from itr_dask.engine.partitions import Partitions
from itr_dask.engine.runner import ClusterRunner, LocalRunner, Runner, current_runner
from itr_dask.engine.sizing import SizePlan
from itr_dask.engine.spec import BoostSpec, BuiltInLoss, Examples, Loss
from itr_dask.engine.trees import Trees
