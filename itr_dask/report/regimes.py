"""The sentences and the diagram for a regime: a rule for each of several decisions."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

from itr_dask.report.arms import ArmWords
from itr_dask.report.scale import Scale
from itr_dask.report.wording import costs, listed
from itr_dask.results import Estimates, Interval, Summary
from itr_dask.results.stages import PathShare
from itr_dask.results.summary import DataDescription, StageSummary

MOST_NAMED, MOST_SHOWN = 3, 8
# The diagram does not follow a path with a smaller share any further.
LEAST_SHARE = 0.02


class SequenceWords(ArmWords):
    noun, kind, every = "sequence", "fixed sequence", "every fixed sequence of arms"
    unrivalled = "No other sequence is allowed."

    def named(self, action: str) -> str:
        return f"the sequence ({action})"

    def listed(self, actions: list[str], word: str) -> str:
        named = [f"({each})" for each in actions[:MOST_NAMED]]
        rest = [f"{len(actions) - MOST_NAMED} more"] * (len(actions) > MOST_NAMED)
        return (
            f"the sequence{'s' * (word == 'and' and len(actions) > 1)} {listed(named + rest, word)}"
        )

    def single_values(self, data: DataDescription, estimates: Estimates) -> dict[str, Interval]:
        return {label: estimates.arm_values[label] for label in leading_sequences(estimates)}


def leading_sequences(estimates: Estimates, most: int = MOST_SHOWN) -> list[str]:
    """The best first, net of costs."""
    leads = estimates.best_action_gain_over or {}
    return [estimates.best_action, *sorted(leads, key=lambda each: leads[each].estimate)][:most]


def title(number: int, stage: StageSummary) -> str:
    faced = f", faced by {stage.faced:.0%}" * (stage.faced < 1)
    return f"Decision {number} ({stage.treatment}{faced})"


def finding(summary: Summary, stage: StageSummary) -> str:
    """Whether personalizing pays at one decision."""
    if not (gains := stage.gains):
        return "not validated."
    start = "personalizing " + (
        "pays" if gains.verdict == "personalize" else "was not shown to pay"
    )
    if not gains.gain.se:
        return f"{start}. The rule gave every tested patient arm {gains.best_arm}."
    amount, net = Scale.of(summary.data).change(gains.gain), costs(summary.data, "net of")
    return f"{start}. The rule gains {amount} over arm {gains.best_arm} for all{net}."


@dataclass(frozen=True)
class Fork:
    # None where the decision is not faced.
    arm: str | None
    # Of all patients.
    share: float
    onward: list["Fork"]


def forks(paths: Sequence[PathShare], stage: int = 0) -> list[Fork]:
    """The paths as a tree. They come in order."""
    found = []
    going_on = (each for each in paths if len(each.arms) > stage)
    for arm, group in groupby(going_on, lambda each: each.arms[stage]):
        own = list(group)
        share = sum(each.share for each in own)
        found.append(Fork(arm, share, forks(own, stage + 1) if share >= LEAST_SHARE else []))
    return found
