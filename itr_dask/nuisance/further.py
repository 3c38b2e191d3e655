"""Each further outcome has a model of its own gaps, and one of itself."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from itr_dask.cohort import Cohort
from itr_dask.nuisance.missingness import ResponseModel
from itr_dask.nuisance.outcome import OutcomeModel
from itr_dask.nuisance.trimming import FEWEST_UNITS
from itr_dask.problems import InputError


@dataclass(frozen=True)
class FurtherResponses:
    models: dict[str, ResponseModel]

    @staticmethod
    def fit(cohort: Cohort, names: Sequence[str]) -> "FurtherResponses":
        with_gaps = [name for name in names if cohort.info.further[name].has_gaps]
        for name in with_gaps:
            counts = cohort.about(name).observed().group_counts()
            if counts.min() < FEWEST_UNITS:
                raise InputError(
                    f"The further outcome '{name}' is recorded in only {counts.min()} rows of "
                    f"'{cohort.info.labels[counts.argmin()]}', too few to estimate it there."
                )
        return FurtherResponses({name: ResponseModel.fit(cohort.about(name)) for name in with_gaps})

    def apply(self, cohort: Cohort) -> Cohort:
        return _applied(self.models, cohort)


@dataclass(frozen=True)
class FurtherModels:
    models: dict[str, OutcomeModel]

    @staticmethod
    def fit(cohort: Cohort, names: Sequence[str]) -> "FurtherModels":
        return FurtherModels({name: OutcomeModel.fit(cohort.for_fitting(name)) for name in names})

    def apply(self, cohort: Cohort) -> Cohort:
        return _applied(self.models, cohort)


def _applied(models: Mapping[str, ResponseModel | OutcomeModel], cohort: Cohort) -> Cohort:
    for name, model in models.items():
        cohort = model.apply(cohort.exchanged(name)).exchanged(name).persist()
    return cohort
