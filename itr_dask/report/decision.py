"""What to do, and how sure that is: the sentences that open the summary and the report."""

from itr_dask.report.kinds import words_for
from itr_dask.report.scale import Scale, number_needed_to_treat
from itr_dask.report.wording import costs, may_be_confounded, where_allowed
from itr_dask.report.words import Words
from itr_dask.results import Estimates, Interval, Summary
from itr_dask.results.rounding import interval
from itr_dask.results.summary import DataDescription

_AMONG = {
    "treated": " This is for patients like the treated.",
    "overlap": " This is for patients who could have got any arm.",
}


def headline(summary: Summary) -> str:
    if grave := summary.grave:
        return f"Do not trust this run ({', '.join(each.code for each in grave)})."
    if (estimates := summary.estimates) is None:
        return "Not validated: nothing is known about how well this rule does."
    scope = summary.data.scope
    among = " This is for compliers." if scope.instrument else _AMONG.get(scope.estimand or "", "")
    given = f"the {summary.rule.noun}s that were given"
    if estimates.proven == "usual care":
        return f"Keep to usual care: nothing was shown to beat {given}."
    if estimates.proven == "rule" and estimates.verdict != "personalize":
        return f"Follow the rule: it beats {given}."
    if estimates.verdict == "personalize":
        within = " that keeps within the limit" * any(h.arms_over for h in summary.harms.values())
        return f"Personalize: the rule beats {words_for(summary).every}{within}.{among}"
    return words_for(summary).single_headline(summary, estimates) + among


def is_decided(summary: Summary) -> bool:
    """Whether the headline says what to give."""
    if not (summary.estimates and summary.trusted):
        return False
    return summary.estimates.proven != "single" or words_for(summary).has_best(
        summary.data, summary.estimates
    )


def grounds(summary: Summary) -> list[str]:
    """What lies behind the headline."""
    estimates, data, words = summary.estimates, summary.data, words_for(summary)
    if summary.grave or estimates is None:
        return [each.message for each in summary.grave]
    if estimates.verdict == "single-arm":
        best = words.about_best(data, estimates)
        if may_be_confounded(data) and is_decided(summary) and estimates.proven != "usual care":
            of_offer = " of the offer" * bool(data.scope.instrument)
            best += f" This holds only if every confounder{of_offer} was adjusted for."
        return [best, _about_rule(words, data, estimates)]
    gain, net = Scale.of(data).change(estimates.gain), costs(data, "net of")
    best = words.named(estimates.best_action) + where_allowed(data, estimates.best_action)
    subject = "It" if estimates.proven == "rule" else "The rule"
    sentence = f"{subject} gains {gain} over giving everyone {best}{net}."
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
    if summary.estimates and not is_decided(summary):
        candidates = words_for(summary).candidates(summary.data, summary.estimates)
        return f"Choose {candidates} on other grounds, such as harms and cost, or gather more data."
    matters = any(each.severity != "note" for each in summary.warnings)
    return "Read the warnings before relying on this." if matters else None


def _about_rule(words: Words, data: DataDescription, estimates: Estimates) -> str:
    start, gain = "Personalizing was not shown to help", estimates.gain
    best = words.named(estimates.best_action)
    if not gain.se:
        return f"{start}: the rule gave every tested patient {best}."
    sentence = f"{start}: the rule gains {Scale.of(data).change(gain)} over {best}"
    if _is_stretched(estimates):
        sentence += ", allowing for that choice looking best by chance"
    if gain.low <= 0:
        return f"{sentence}."
    return f"{sentence}, but {words.short_of_verdict(estimates)}."


def _is_stretched(estimates: Estimates) -> bool:
    """Whether the headline's interval is wider than the plain one of the same gain."""
    return interval(estimates.gain) != interval(estimates.plain_gain)


def about_stretching(summary: Summary) -> str | None:
    if not (summary.estimates and _is_stretched(summary.estimates)):
        return None
    best = words_for(summary).named(summary.estimates.best_action)
    return (
        f"The gain over {best} has a wider interval at the top of this page. That one is the gain "
        f"over whichever {summary.noun} is truly best, and allows for {best} looking best by "
        "chance."
    )


def about_power(summary: Summary) -> str | None:
    if not (summary.trusted and (gain := summary.detectable_gain)):
        return None
    amount = Scale.of(summary.data).amount(gain, gain)
    return (
        f"This cohort could have shown a gain from personalizing of about {amount}, "
        "four times in five. It may well miss a smaller one."
    )


def against_rivals(summary: Summary) -> dict[str, Interval]:
    """The rule's gains over other ways to choose, by what they are called."""
    if not (estimates := summary.estimates):
        return {}
    found = {
        f"the rule in {summary.versus}": estimates.gain_versus,
        f"the {summary.rule.noun}s that were given": estimates.gain_over_observed,
    }
    return {name: gain for name, gain in found.items() if gain}


def about_rivals(summary: Summary, is_randomized: bool) -> str | None:
    """Beating a coin says nothing, so a trial's own assignment is left out."""
    gains = list(against_rivals(summary).items())[: -1 if is_randomized else None]
    parts = [f"{Scale.of(summary.data).change(gain)} over {name}" for name, gain in gains]
    return (
        f"The rule gains {', and '.join(parts)}{costs(summary.data, 'net of')}." if parts else None
    )
