"""What differs among kinds of treatment, behind one interface."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from itr_dask.options import DoseOptions, parse
from itr_dask.treatments.arms import ArmTreatment
from itr_dask.treatments.doses import DoseTreatment
from itr_dask.treatments.offers import OfferTreatment
from itr_dask.treatments.stages import StageTreatment
from itr_dask.treatments.treatment import Choices, Explanation, Learned, Treatment


def treatment_for(options: Mapping[str, Any]) -> Treatment:
    """By the options of training, as they were given or as a rule recorded them."""
    if options.get("then"):
        return StageTreatment()
    if not options.get("dose"):
        instrument = options.get("instrument")
        return OfferTreatment(instrument) if instrument else ArmTreatment()
    return DoseTreatment(parse(DoseOptions, {f.name: options[f.name] for f in fields(DoseOptions)}))
