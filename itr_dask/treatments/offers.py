"""A choice between two arms, where the study could only offer one or the other."""

from dataclasses import dataclass, replace

from itr_dask.cohort.compliers import COMPLIERS, as_offered
from itr_dask.evaluation import Assessment, Tested, aipw_effects, average
from itr_dask.intake.analysis import Analysis
from itr_dask.intake.design_readings import OfferReading
from itr_dask.intake.readings import Reading
from itr_dask.nuisance import ComplierModel
from itr_dask.results.summary import RuleDescription
from itr_dask.runtime.progress import announce
from itr_dask.treatments.arms import ArmTreatment


@dataclass(frozen=True)
class OfferTreatment(ArmTreatment):
    instrument: str

    @property
    def reading(self) -> Reading:
        return OfferReading(self.instrument)

    def model_outcomes(self, analysis: Analysis) -> None:
        super().model_outcomes(analysis)
        announce("Modelling who complies")
        analysis.run(ComplierModel.fit, analysis.study.encoder.questions.asked.further)

    def assess(self, analysis: Analysis, tested: Tested, rule: RuleDescription) -> Assessment:
        found, study = super().assess(analysis, tested, rule), analysis.study
        offered = as_offered(analysis.cohort)
        _, offer = study.encoder.admit.reading.assigned(study.schema.arms)
        estimates = replace(
            found.estimates,
            ipw_value=None,
            offer_effects={
                offer: average(offered, aipw_effects).interval(0, offered.info.outcome.unit)
            },
            compliance=average(offered, lambda block: COMPLIERS.mass(block)[:, None]).interval(0),
        )
        # Its bound is for a confounder of the arm, which an instrument allows.
        return replace(found, estimates=estimates, sensitivity=None)
