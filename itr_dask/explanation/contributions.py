"""SHAP values: each feature's part in each score. With the bias, they add up to the score."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import expit

from itr_dask.arrays import Floats
from itr_dask.engine import Trees
from itr_dask.policy import (
    Decision,
    Feature,
    KernelMember,
    LinearMember,
    RiskMember,
    ScaledMember,
    TreeMember,
)
from itr_dask.policy.terms.basis import Basis
from itr_dask.policy.terms.design import Design
from itr_dask.policy.terms.levels import Levels
from itr_dask.policy.terms.ramp import Ramp, ramp_inputs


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
            parts += member.weights.T @ _through(
                expit, contributions(Decision.of(*member.log_odds), features, x)
            )
        elif isinstance(member, ScaledMember):
            parts += member.weights.T @ _of_product(member, features, x)
        else:
            raise TypeError("A kernel rule has no exact contributions.")
    return parts


def _through(curve: Callable[[Floats], Floats], parts: Floats) -> Floats:
    """The parts of a sum, rescaled so that they add up to a curve of it, as in DeepLIFT
    (Shrikumar, Greenside and Kundaje 2017)."""
    bias, change = parts[..., -1:], parts[..., :-1].sum(axis=-1, keepdims=True)
    change = np.where(np.abs(change) > 1e-7, change, 1e-7)
    slope = (curve(bias + change) - curve(bias)) / change
    return np.concatenate([parts[..., :-1] * slope, curve(bias)], axis=-1)


def _of_product(member: ScaledMember, features: Sequence[Feature], x: Floats) -> Floats:
    """Each factor's parts count at the mean of the other's bias and value, as Shapley's do."""
    logs, shares = (contributions(each, features, x) for each in (member.log_scale, member.shares))
    scale = _through(lambda total: np.exp(total.clip(*member.bounds)), logs)
    parts = sum(
        own * (other.sum(axis=2, keepdims=True) + other[..., -1:]) / 2
        for own, other in ((scale, shares), (shares, scale))
    )
    return np.concatenate([np.asarray(parts)[..., :-1], scale[..., -1:] * shares[..., -1:]], axis=2)


def _of_ramp(ramp: Ramp, x: Floats) -> Floats:
    """Rows by features, with the bias last."""
    owners = np.eye(x.shape[1] + 1)[[-1, *(line.feature for line in ramp.lines)]]
    terms = ramp_inputs(ramp.lines, dict(enumerate(x.T))).T * ramp.weights
    return _through(lambda total: np.tanh(total) - ramp.mean, terms @ owners)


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
    for column, (first, _) in enumerate(design.products if isinstance(design, Basis) else ()):
        assert isinstance(design, Basis)
        if isinstance(ramp := design.shapes[first], Ramp) and not design.is_pair(column):
            shares[column] = 0
            parts += member.weights[column][:, None] * _of_ramp(ramp, x)[:, None]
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
