"""Arms as the corners of a simplex (the paper's section 6). Two arms are -1 and 1."""

import numpy as np

from itr_dask.arrays import Floats


def vertices(arms: int) -> Floats:
    """Arms by arms - 1: unit vectors at equal angles. The sign makes the reference -1."""
    k = arms - 1
    others = np.sqrt(arms / k) * np.eye(k) - (1 + np.sqrt(arms)) / k**1.5
    return -np.vstack([np.full(k, k**-0.5), others])


def against_reference(arms: int) -> Floats:
    """From one value per arm to each arm's value less the reference's."""
    return np.vstack([-np.ones(arms - 1), np.eye(arms - 1)])


def vertex_to_cate(arms: int) -> Floats:
    """From a vector f to the scores. For f = Σ Q(arm)·vertex(arm) they are Q(arm) - Q(reference);
    with two arms, the score is f itself."""
    return (arms - 1) / arms * vertices(arms).T @ against_reference(arms)
