"""Describe how the columns of a rule were distributed, from the first pass's sample."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from itr_dask.arrays import Floats
from itr_dask.intake.conditions import Conditions
from itr_dask.policy import Feature, Schema
from itr_dask.policy.profile import QUANTILES, Known, Marginal, Profile
from itr_dask.policy.schema import MOST_PLAIN_LEVELS, encode_columns
from itr_dask.values.numbers import finite_numbers

MOST_PARTNERS, MOST_LINKED = 3, 100
# A weaker correlation comes and goes between populations.
LEAST_CORRELATION = 0.2
# A column is shared if this share of its changes, cluster by cluster, lie between clusters.
SHARED = 0.9


def fit_profile(
    schema: Schema, rows: pd.DataFrame, cluster: str | None, used: Collection[str]
) -> Profile:
    """`used` names the features that drive the rule."""
    bans = Conditions.of(schema.restrictions, schema.arms.labels)
    forbidden = dict(zip(bans.arms, (~bans.allowed(rows)).mean(axis=0).tolist(), strict=False))
    undecided = float(bans.undecided(rows).mean())
    others = [each.name for each in schema.inputs[len(schema.features) :] if each.kind == "number"]
    rows = rows.assign(**{name: finite_numbers(rows[name]) for name in others})
    conditions = tuple(_described(rows[name]) for name in others if rows[name].notna().any())
    features = (*schema.features, *conditions)
    columns = encode_columns(features, rows)
    clusters = pd.factorize(rows[cluster])[0] if cluster else None
    known = [
        Known(feature, Marginal(_quantiles(values), _is_shared(values, clusters)))
        for feature, values in zip(features, columns, strict=True)
    ]
    ranks = np.array(list(map(_linkable_ranks, known, columns)), dtype=np.float32)
    marginals = [each.marginal for each in known]
    for index in [i for i, each in enumerate(features) if each.name in used][:MOST_LINKED]:
        marginals[index] = _linked(marginals[index], index, ranks[: len(schema.features)])
    return Profile(tuple(marginals), conditions, forbidden, undecided)


def _described(column: pd.Series) -> Feature:
    figures = column.isna().mean(), column.mean(), column.std(ddof=0), column.min(), column.max()
    gaps, mean, sd, low, high = map(float, figures)
    return Feature(str(column.name), "number", gaps, mean, sd, low, high)


def _quantiles(values: Floats) -> tuple[float, ...]:
    values = np.sort(values[~np.isnan(values)])
    picked = values[(QUANTILES * len(values)).astype(int)] if len(values) else values
    # By way of text, a float32 keeps its few digits.
    return tuple(map(float, picked.astype(str)))


def _is_shared(values: Floats, clusters: Floats | None) -> bool:
    if clusters is None:
        return False
    order = np.argsort(clusters, kind="stable")
    changes = np.diff(np.nan_to_num(values[order], nan=-0.123)) != 0
    between = np.diff(clusters[order]) != 0
    return bool((~between).any() and (changes & between).sum() >= SHARED * changes.sum())


def _linkable_ranks(known: Known, values: Floats) -> Floats:
    """Centred. What goes by site or by time has links that no one site or year shows."""
    many_levels = len(known.feature.levels) > MOST_PLAIN_LEVELS
    if many_levels or known.moves_on or known.marginal.is_shared:
        return np.zeros(len(values))
    ranks = known.ranks(values)
    return np.asarray(ranks - ranks.mean())


def _linked(marginal: Marginal, index: int, ranks: Floats) -> Marginal:
    sizes = np.sqrt(np.einsum("ij,ij->i", ranks, ranks)) + 1e-9
    correlations = ranks @ ranks[index] / (sizes * sizes[index])
    correlations[index] = 0
    least = LEAST_CORRELATION + 2 / np.sqrt(ranks.shape[1])
    chosen = [
        i for i in np.argsort(-np.abs(correlations))[:MOST_PARTNERS] if abs(correlations[i]) > least
    ]
    if not chosen:
        return marginal
    together = correlations[chosen] @ ranks[chosen]
    return replace(
        marginal,
        partners=tuple((int(i), round(float(correlations[i]), 3)) for i in chosen),
        link=round(float(np.corrcoef(together, ranks[index])[0, 1]), 3),
        partners_sd=round(float(together.std()), 4),
    )
