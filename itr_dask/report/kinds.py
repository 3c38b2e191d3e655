"""The words for each kind of treatment, by the noun of its summary."""

from itr_dask.report.arms import ArmWords
from itr_dask.report.doses import DoseWords
from itr_dask.report.regimes import SequenceWords
from itr_dask.report.words import Words
from itr_dask.results import Summary

WORDS: dict[str, Words] = {each.noun: each for each in (ArmWords(), DoseWords(), SequenceWords())}


def words_for(summary: Summary) -> Words:
    return WORDS[summary.noun]
