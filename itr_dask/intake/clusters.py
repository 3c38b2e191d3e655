"""Number the clusters of a cohort."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from itr_dask.arrays import Hashes, Integers, Mask
from itr_dask.problems import InputError
from itr_dask.values import labels
from itr_dask.values.hashing import label_hashes

# Beyond this, clusters are pooled at random into this many. Pools of independent clusters are
# independent too, so folds and intervals stay valid, and sums by cluster stay small.
MOST_CLUSTERS = 50_000


@dataclass(frozen=True)
class ClusterProfile:
    """The distinct pairs of cluster and arm, with and without an outcome, in order of appearance.
    None if too many."""

    pairs: pd.DataFrame | None

    @staticmethod
    def of(cluster: pd.Series, treatment: pd.Series, observed: Mask) -> "ClusterProfile":
        if missing := int((labels.factorize(cluster)[0] == labels.MISSING).sum()):
            raise InputError(
                f"The cluster column '{cluster.name}' is empty in at least {missing:,} rows. "
                "Fill them in, or leave them out with --where."
            )
        codes, spellings = labels.factorize(treatment)
        arm = np.array([labels.key(text) for text in spellings], dtype=object)[codes]
        pairs = {"cluster": label_hashes(cluster), "arm": arm, "observed": observed}
        return ClusterProfile._bounded(pd.DataFrame(pairs))

    def __add__(self, other: "ClusterProfile") -> "ClusterProfile":
        if self.pairs is None or other.pairs is None:
            return ClusterProfile(None)
        return ClusterProfile._bounded(pd.concat([self.pairs, other.pairs]))

    @staticmethod
    def _bounded(pairs: pd.DataFrame) -> "ClusterProfile":
        pairs = pairs.drop_duplicates(ignore_index=True)
        return ClusterProfile(pairs if pairs["cluster"].nunique() <= MOST_CLUSTERS else None)


@dataclass(frozen=True)
class Clusters:
    # The hash of each cluster, by number. None where clusters are pooled.
    hashes: Hashes | None
    strata: tuple[int, ...]
    # The number of clusters that have an outcome: in each arm, and in all.
    per_arm: tuple[int, ...]
    observed: int

    @staticmethod
    def of(profile: ClusterProfile, arms: tuple[str, ...]) -> "Clusters":
        if profile.pairs is None:
            return Clusters(None, (MOST_CLUSTERS,), (MOST_CLUSTERS,) * len(arms), MOST_CLUSTERS)
        pairs = profile.pairs[labels.encode(profile.pairs["arm"], arms) >= 0]
        seen, pairs = pairs[pairs["observed"]], pairs.drop_duplicates(["cluster", "arm"])
        arm = labels.encode(pairs["arm"], arms)
        # A cluster's stratum is its rarest arm, which spreads that arm over the folds.
        rarity = np.argsort(np.argsort(np.bincount(arm, minlength=len(arms)), kind="stable"))
        stratum = pd.Series(rarity[arm]).groupby(pairs["cluster"].to_numpy(), sort=False).min()
        hashes = stratum.sort_values(kind="stable").index.to_numpy()
        per_arm = np.bincount(labels.encode(seen["arm"], arms), minlength=len(arms)).tolist()
        strata = np.bincount(stratum).tolist()
        return Clusters(hashes, tuple(strata), tuple(per_arm), seen["cluster"].nunique())

    def number(self, column: pd.Series) -> Integers:
        hashes = label_hashes(column)
        if self.hashes is None:
            return (hashes % MOST_CLUSTERS).astype(np.int32)
        return np.asarray(pd.Index(self.hashes).get_indexer(hashes), dtype=np.int32)
