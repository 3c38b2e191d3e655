"""The sentences for a rule that chooses among arms."""

from collections.abc import Mapping

from itr_dask.report.scale import Scale, number_needed_to_treat
from itr_dask.report.wording import capitalised, costs, listed, percent, where_allowed
from itr_dask.report.words import Words
from itr_dask.results import Estimates, Interval, Summary
from itr_dask.results.summary import DataDescription


class ArmWords(Words):
    noun, output, subject = "arm", "score", "Its score"
    kind, every = "arm", "every single arm"
    unrivalled = "No other arm was shown to keep within the limit."

    def single_headline(self, summary: Summary, estimates: Estimates) -> str:
        if unbeaten := _unbeaten(summary.data, estimates):
            beats_some = len(unbeaten) < len(leads(summary.data, estimates))
            return f"No {self.kind} was shown to be {'the best' if beats_some else 'better'}."
        is_limited = summary.budget and estimates.best_action != summary.data.reference
        arm = self.named(estimates.best_action) + where_allowed(summary.data, estimates.best_action)
        return f"Give everyone {arm}{', budget allowing' if is_limited else ''}."

    def has_best(self, data: DataDescription, estimates: Estimates) -> bool:
        return not _unbeaten(data, estimates)

    def about_best(self, data: DataDescription, estimates: Estimates) -> str:
        """Against its closest rival, since the arm with the best estimate need not be the best."""
        if not (found := leads(data, estimates)):
            return self.unrivalled
        rival = min(found, key=lambda arm: found[arm].low)
        amount = Scale.of(data).change(found[rival])
        gains = f"gains {amount} over {self.named(rival)}{costs(data, 'net of')}"
        beaten = [arm for arm, lead in found.items() if lead.low > 0 and arm != rival]
        verb = "also beats" if found[rival].low > 0 else "does beat"
        also = f" It {verb} {self.listed(beaten, 'and')}." if beaten else ""
        if found[rival].low <= 0:
            start = f"{capitalised(self.named(estimates.best_action))} has the best estimate"
            return f"{start}: it {gains}, which may be chance.{also}"
        needed = number_needed_to_treat(data, found[rival])
        return f"It {gains}{f': the number needed to treat is {needed}' if needed else ''}.{also}"

    def candidates(self, data: DataDescription, estimates: Estimates) -> str:
        return self.listed([estimates.best_action, *_unbeaten(data, estimates)], "or")

    def named(self, action: str) -> str:
        return f"arm {action}"

    def listed(self, actions: list[str], word: str) -> str:
        return f"arm {listed(actions, word)}"

    def short_of_verdict(self, estimates: Estimates) -> str:
        if unbeaten := [arm for arm, each in estimates.gain_over.items() if each.low <= 0]:
            return (
                f"must beat every {self.kind}, and was not shown to beat {self.named(unbeaten[0])}"
            )
        return "that interval cannot be trusted: see the warnings"

    def single_values(self, data: DataDescription, estimates: Estimates) -> dict[str, Interval]:
        return {
            self.named(arm) + where_allowed(data, arm): value
            for arm, value in estimates.arm_values.items()
        }

    def allocation(self, shares: Mapping[str, float]) -> tuple[str, str]:
        return "send", ", ".join(f"{percent(share)} to arm {arm}" for arm, share in shares.items())

    def parts(self, data: DataDescription, outputs: list[str]) -> tuple[list[str], str]:
        toward = "that arm" if len(outputs) > 1 else f"arm {outputs[0]}"
        meaning = (
            f"A positive part moves the score toward {toward}, a negative one toward arm "
            f"{data.reference}."
        )
        return [f"Arm {arm}" for arm in outputs], meaning


def _unbeaten(data: DataDescription, estimates: Estimates) -> list[str]:
    return [arm for arm, lead in leads(data, estimates).items() if lead.low <= 0]


def leads(data: DataDescription, estimates: Estimates) -> dict[str, Interval]:
    """What the best arm gains over each other arm. A model from the first release has only the
    effects against the reference, so the difference of two gets the largest error possible."""
    if estimates.best_action_gain_over is not None:
        return estimates.best_action_gain_over
    effects = {str(data.reference): Interval(0, 0, 0, 0)} | estimates.effects
    best, sign = effects.pop(estimates.best_action), -1 if data.outcome.minimize else 1
    found = {}
    for arm, other in effects.items():
        lead = (
            sign * (best.estimate - other.estimate)
            - data.costs[estimates.best_action]
            + data.costs[arm]
        )
        reach = (best.high - best.low + other.high - other.low) / 2
        found[arm] = Interval(lead, best.se + other.se, lead - reach, lead + reach)
    return found
