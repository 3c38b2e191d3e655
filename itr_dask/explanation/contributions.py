"""SHAP values: each feature's part in each score. With the bias, they add up to the score."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from itr_dask.arrays import Floats
from itr_dask.engine import Trees
from itr_dask.policy import Decision, Feature, KernelMember, LinearMember, RiskMember, TreeMember
from itr_dask.policy.terms.basis import Basis
from itr_dask.policy.terms.design import Design
from itr_dask.policy.terms.levels import Levels


def is_explainable(decision: Decision) -> bool:
    return not any(isinstance(member, KernelMember) for member in decision.members)


def contributions(decision: Decision, features: Sequence[Feature], x: Floats) -> Floats:
    """Rows by scores by features, with the bias last."""
    parts = np.zeros((len(x), len(decision.intercept), len(features) + 1))
    parts[:, :, -1] = decision.intercept
    for member in decision.members if len(x) else ():
        if isinstance(member, TreeMember):
            columns = [*(member.trees.columns or range(len(features))), -1]
            parts[:, :, columns] += member.weights.T @ Trees.holding(member.trees).shap(x)
        elif isinstance(member, LinearMember):
            _add_linear(parts, member, features, x)
        elif isinstance(member, RiskMember):
            parts += member.weights.T @ _of_risks(member, features, x)
        else:
            raise TypeError("A kernel rule has no exact contributions.")
    return parts


def _of_risks(member: RiskMember, features: Sequence[Feature], x: Floats) -> Floats:
    """Rows by arms by features. The parts of the log-odds are rescaled so that they add up to the
    risk, as in DeepLIFT (Shrikumar, Greenside and Kundaje 2017)."""
    parts = contributions(Decision.of(*member.log_odds), features, x)
    bias, change = parts[:, :, -1], parts[:, :, :-1].sum(axis=2)
    risk, far = expit(bias), np.abs(change) > 1e-6
    slope = np.divide(expit(bias + change) - risk, change, out=risk * (1 - risk), where=far)
    return np.concatenate([parts[:, :, :-1] * slope[:, :, None], risk[:, :, None]], axis=2)


def _add_linear(
    parts: Floats, member: LinearMember, features: Sequence[Feature], x: Floats
) -> None:
    """A column counts from its training mean. A product of two centred shapes is shared evenly,
    which is its Shapley value for independent features. So is a box, among its features."""
    design = member.design
    if isinstance(design, Levels):
        mean = np.array(features[design.feature].level_shares) @ member.weights
        parts[:, :, design.feature] += member.predict(x) - mean
        parts[:, :, -1] += mean
        return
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
