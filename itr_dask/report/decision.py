"""What to do, and how sure that is: the sentences that open the summary and the report."""

from itr_dask.evaluation import Estimates, Interval
from itr_dask.model.summary import DataDescription, Summary
from itr_dask.report import dosing
from itr_dask.report.scale import Scale, number_needed_to_treat
from itr_dask.report.wording import costs, treatment


def headline(summary: Summary) -> str:
    if grave := summary.grave:
        return f"Do not trust this run ({', '.join(each.code for each in grave)})."
    if (estimates := summary.estimates) is None:
        return "Not validated: nothing is known about how well this rule does."
    if summary.doses:
        return dosing.headline(estimates)
    if estimates.verdict == "personalize":
        return "Personalize: the rule beats every single arm."
    if unbeaten := _unbeaten(summary):
        beats_some = len(unbeaten) < len(summary.data.arms) - 1
        return f"No arm was shown to be {'the best' if beats_some else 'better'}."
    is_limited = summary.budget and estimates.best_arm != summary.data.reference
    return f"Give everyone arm {estimates.best_arm}{', budget allowing' if is_limited else ''}."


def is_decided(summary: Summary) -> bool:
    """Whether the headline says what to give."""
    if not (summary.estimates and summary.trusted):
        return False
    if summary.doses:
        return summary.verdict == "personalize" or bool(dosing.clearly_worse(summary.estimates))
    return summary.verdict == "personalize" or not _unbeaten(summary)


def grounds(summary: Summary) -> list[str]:
    """What lies behind the headline."""
    estimates, data = summary.estimates, summary.data
    if summary.grave or estimates is None:
        return [each.message for each in summary.grave]
    if estimates.verdict == "single-arm":
        best = (dosing.about_best_dose if summary.doses else about_best_arm)(data, estimates)
        if data.propensity == "estimate" and is_decided(summary):
            best += " This holds only if no confounder is missing from the features."
        return [best, _about_rule(data, estimates)]
    gain, net = Scale.of(data).change(estimates.gain), costs(data, "net of")
    sentence = f"It gains {gain} over giving everyone {_best(estimates)}{net}."
    needed = number_needed_to_treat(data, estimates.gain)
    return [
        f"{sentence} The number needed to treat by the rule is {needed}." if needed else sentence
    ]


def advice(summary: Summary) -> str | None:
    if grave := summary.grave:
        return (
            "The estimates may be wrong by more than their intervals say. Mend the cause or, if "
            f"you have checked it, run again with --accept {','.join(each.code for each in grave)}."
        )
    if summary.verdict is None:
        return "Do not choose treatment by this rule until it has been tested with itr evaluate."
    if summary.doses and not is_decided(summary):
        return "Choose the dose on other grounds, such as harms and cost, or gather more data."
    if not is_decided(summary):
        arms = (
            _listed([summary.estimates.best_arm, *_unbeaten(summary)], "or")
            if summary.estimates
            else ""
        )
        return f"Choose {arms} on other grounds, such as harms and cost, or gather more data."
    matters = any(each.severity != "note" for each in summary.warnings)
    return "Read the warnings before relying on this." if matters else None


def _best(estimates: Estimates) -> str:
    return f"{'arm' if estimates.best_dose is None else 'a dose of'} {estimates.best_arm}"


def _unbeaten(summary: Summary) -> list[str]:
    found = leads(summary.data, summary.estimates) if summary.estimates else {}
    return [arm for arm, lead in found.items() if lead.low <= 0]


def _listed(arms: list[str], word: str) -> str:
    return f"arm {', '.join(arms[:-1])} {word} {arms[-1]}" if arms[1:] else f"arm {arms[0]}"


def about_best_arm(data: DataDescription, estimates: Estimates) -> str:
    """Against its closest rival, since the arm with the best estimate need not be the best arm."""
    found = leads(data, estimates)
    rival = min(found, key=lambda arm: found[arm].low)
    gains = f"gains {Scale.of(data).change(found[rival])} over arm {rival}{costs(data, 'net of')}"
    beaten = [arm for arm, lead in found.items() if lead.low > 0 and arm != rival]
    also = (
        f" It {'also beats' if found[rival].low > 0 else 'does beat'} {_listed(beaten, 'and')}."
        if beaten
        else ""
    )
    if found[rival].low <= 0:
        start = f"Arm {estimates.best_arm} has the best estimate"
        return f"{start}: it {gains}, which may be chance.{also}"
    needed = number_needed_to_treat(data, found[rival])
    return f"It {gains}{f': the number needed to treat is {needed}' if needed else ''}.{also}"


def _about_rule(data: DataDescription, estimates: Estimates) -> str:
    start, gain = "Personalizing was not shown to help", estimates.gain
    if not gain.se:
        return f"{start}: the rule gave every tested patient {_best(estimates)}."
    sentence = f"{start}: the rule gains {Scale.of(data).change(gain)} over {_best(estimates)}"
    if gain.low <= 0:
        return f"{sentence}."
    if estimates.best_dose is not None:
        return f"{sentence}, but was not shown to beat every single dose."
    if unbeaten := [arm for arm, each in estimates.gain_over.items() if each.low <= 0]:
        return f"{sentence}, but must beat every arm, and was not shown to beat arm {unbeaten[0]}."
    return f"{sentence}, but that interval cannot be trusted: see the warnings."


def leads(data: DataDescription, estimates: Estimates) -> dict[str, Interval]:
    """What the best arm gains over each other arm. A model from the first release has only the
    effects against the reference, so the difference of two gets the largest error possible."""
    if estimates.best_arm_gain_over is not None:
        return estimates.best_arm_gain_over
    effects = {str(data.reference): Interval(0, 0, 0, 0)} | estimates.effects
    best, sign = effects.pop(estimates.best_arm), -1 if data.outcome.minimize else 1
    found = {}
    for arm, other in effects.items():
        lead = (
            sign * (best.estimate - other.estimate)
            - data.costs[estimates.best_arm]
            + data.costs[arm]
        )
        reach = (best.high - best.low + other.high - other.low) / 2
        found[arm] = Interval(lead, best.se + other.se, lead - reach, lead + reach)
    return found


def against_rivals(summary: Summary) -> dict[str, Interval]:
    """The rule's gains over other ways to choose, by what they are called."""
    if not (estimates := summary.estimates):
        return {}
    found = {
        f"the rule in {summary.versus}": estimates.gain_versus,
        f"the {treatment(summary)}s that were given": estimates.gain_over_observed,
    }
    return {name: gain for name, gain in found.items() if gain}


def about_rivals(summary: Summary, is_randomized: bool) -> str | None:
    """Beating a coin says nothing, so a trial's own assignment is left out."""
    gains = list(against_rivals(summary).items())[: -1 if is_randomized else None]
    parts = [f"{Scale.of(summary.data).change(gain)} over {name}" for name, gain in gains]
    return (
        f"The rule gains {', and '.join(parts)}{costs(summary.data, 'net of')}." if parts else None
    )
