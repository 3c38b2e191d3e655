"""How large a gain from personalizing a cohort could have shown."""

from math import sqrt

from itr_dask.results import Estimates

# In standard errors: a true gain of this size has its 95% interval above zero 4 times in 5.
KNOWN_RULE = 1.96 + 0.84
# A rule that the same rows must first find needs more. From benchmarks/detectable.py.
LEARNED_RULE = 1.5 * KNOWN_RULE


def detectable_gain(found: Estimates, tested_share: float, is_learned: bool) -> float | None:
    """A rule that gives half of the patients the best action's closest rival has half the variance
    of that comparison, on the rows that test it. This rule's own gain may be noisier still."""
    se = found.plain_gain.se
    if leads := found.best_action_gain_over:
        closest = min(leads.values(), key=lambda lead: lead.estimate)
        se = max(se, closest.se / sqrt(2 * tested_share))
    return (LEARNED_RULE if is_learned else KNOWN_RULE) * se or None
