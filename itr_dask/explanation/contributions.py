"""SHAP values: each feature's part in each score. With the bias, they add up to the score."""

from collections.abc import Sequence

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Feature
from itr_dask.methods import Decision, KernelMember, LinearMember, TreeMember
from itr_dask.regression import Basis, Design


def is_explainable(decision: Decision) -> bool:
    return not any(isinstance(member, KernelMember) for member in decision.members)


def contributions(decision: Decision, features: Sequence[Feature], x: Floats) -> Floats:
    """Rows by scores by features, with the bias last."""
    parts = np.zeros((len(x), len(decision.intercept), len(features) + 1))
    parts[:, :, -1] = decision.intercept
    for member in decision.members if len(x) else ():
        if isinstance(member, TreeMember):
            columns = [*(member.trees.columns or range(len(features))), -1]
            parts[:, :, columns] += member.weights.T @ member.trees.shap(x)
        elif isinstance(member, LinearMember):
            _add_linear(parts, member, features, x)
        else:
            raise TypeError("A kernel rule has no exact contributions.")
    return parts


def _add_linear(
    parts: Floats, member: LinearMember, features: Sequence[Feature], x: Floats
) -> None:
    """A column counts from its training mean. A product of two centred shapes is shared evenly,
    which is its Shapley value for independent features."""
    design = member.design
    centres: Floats
    if isinstance(design, Basis):
        owners, centres = design.features(), np.zeros(design.width)
    else:
        owners = [(), *((term.feature,) for term in design.terms)]
        centres = _training_means(design, features)
    shares = np.zeros((design.width, len(features) + 1))
    for row, owner in zip(shares, owners, strict=True):
        row[list(owner) or [-1]] = 1 / max(len(owner), 1)
    parts[:, :, -1] += centres @ member.weights
    for rows, matrix in design.slices(x):
        for score, weights in enumerate(member.weights.T):
            parts[rows, score] += (matrix - centres) @ (shares * weights[:, None])


def _training_means(design: Design, features: Sequence[Feature]) -> Floats:
    means = np.zeros(design.width)
    for column, term in enumerate(design.terms, start=1):
        if term.kind == "level":
            means[column] = features[term.feature].level_shares[int(term.at)]
        elif term.kind == "missing":
            means[column] = features[term.feature].missing_share
    return means
