"""Where work runs, and the only code that calls XGBoost."""

from itr_dask.engine.boosting import boost, boost_each
from itr_dask.engine.disk.scratch import Scratch
from itr_dask.engine.examples import Examples
from itr_dask.engine.partitions import Partitions, total_of_tasks
from itr_dask.engine.placement import Placement
from itr_dask.engine.runner import ClusterRunner, LocalRunner, Runner, current_runner
from itr_dask.engine.spec import BoostSpec, BuiltInLoss, Loss
from itr_dask.engine.trees import Trees, with_xgboost
