"""The four setups of Nie and Wager (2021), with 12 features. Their baseline is the mean of the two
arms, and ours is that of arm 0."""

import numpy as np
from scipy.special import expit


def setup_a(random, n):
    x = random.random((n, 12))
    wave, benefit = np.sin(np.pi * x[:, 0] * x[:, 1]), (x[:, 0] + x[:, 1]) / 2
    middle = wave + 2 * (x[:, 2] - 0.5) ** 2 + x[:, 3] + x[:, 4] / 2
    return x, middle - benefit / 2, benefit, {"chance": wave.clip(0.1, 0.9)}


def setup_b(random, n):
    x = random.normal(size=(n, 12))
    middle = np.maximum(x[:, 0] + x[:, 1], x[:, 2]).clip(0) + (x[:, 3] + x[:, 4]).clip(0)
    benefit = x[:, 0] + np.logaddexp(0, x[:, 1])
    return x, middle - benefit / 2, benefit, {}


def setup_c(random, n):
    x = random.normal(size=(n, 12))
    middle = 2 * np.logaddexp(0, x[:, :3].sum(axis=1))
    return x, middle - 0.5, np.ones(n), {"chance": expit(-x[:, 1] - x[:, 2])}


def setup_d(random, n):
    x = random.normal(size=(n, 12))
    first, second = x[:, :3].sum(axis=1).clip(0), x[:, 3:5].sum(axis=1).clip(0)
    return x, second, first - second, {"chance": 1 / (1 + np.exp(-x[:, :2]).sum(axis=1))}


SETUPS = [setup_a, setup_b, setup_c, setup_d]
