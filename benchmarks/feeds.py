"""Does scoring notice a spoilt feed, and leave an honest one alone?

python -m benchmarks.feeds
python -m benchmarks.feeds --aside
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import itr_dask
from benchmarks.feed_cohorts import ASIDE, RULES, SPOILS, honest_feeds, patients, real_splits
from benchmarks.pages import record
from benchmarks.resumable import RUNS, markdown, run_cases

SIZES = [10, 100, 1_000, 20_000]


def scored(rule, rows):
    """The recommendations, and the codes of the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = rule.predict(rows)
    return found, [str(each.message) for each in caught]


def verdict(messages):
    grave = [each for each in messages if each.startswith("[spoilt-feed]")]
    shifted = any(each.startswith("[cohort-shifted]") for each in messages)
    return {"flagged": bool(grave), "said": bool(grave) or shifted, "message": "".join(grave)}


def trained(name, seed):
    warnings.simplefilter("ignore")
    if not (place := RUNS / f"feeds-{name}-{seed}").exists():
        frame, options = RULES[name](np.random.default_rng(seed))
        itr_dask.train(frame, treatment="arm", outcome="y", **options).save(place)
    return itr_dask.load(place)


def changed(before, after):
    """A dose has changed if it moved by over a tenth."""
    is_dose = before.dtype == float
    same = np.isclose(before, after, rtol=0.1, equal_nan=True) if is_dose else before == after
    return 1 - float(np.mean(same))


def spoilt(name, seed, aside):
    rule, random, found = trained(name, seed), np.random.default_rng(seed + 1), []
    for size in SIZES:
        rows = patients(random, size)
        before = scored(rule, rows)[0]
        for way, (columns, spoil) in (ASIDE if aside else SPOILS).items():
            for column in columns.split():
                after, messages = scored(rule, spoil(rows.copy(), column, random))
                own = verdict(messages)
                own |= {
                    "way": way,
                    "column": column,
                    "size": size,
                    "changed": changed(before, after),
                }
                found.append(own | {"named": f"'{column}'" in own["message"]})
    return {"feeds": found}


def honest(name, seed):
    rule, random = trained(name, seed), np.random.default_rng(seed + 2)
    feeds = honest_feeds(random)
    return {
        "feeds": [
            verdict(scored(rule, rows)[1]) | {"way": w, "size": len(rows)} for w, rows in feeds
        ]
    }


def real(index):
    warnings.simplefilter("ignore")
    name, frame, options, splits = real_splits()[index]
    found = []
    for label, part in splits:
        rule = itr_dask.train(frame[~part], **options, validate=False, method="q-learning")
        own = verdict(scored(rule, frame[part])[1])
        found.append(own | {"way": name, "column": str(label), "size": int(part.sum())})
    return {"feeds": found}


def table(runs):
    return pd.DataFrame([feed for each in runs.feeds for feed in each])


def shares(feeds, by, columns):
    found = feeds.groupby(by, sort=False)[columns].mean().assign(feeds=feeds.value_counts(by))
    found.loc["all"] = [*feeds[columns].mean(), len(feeds)]
    return markdown(found.round(3).reset_index())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--aside", action="store_true", help="other faults, and other draws")
    aside = parser.parse_args().aside
    cases = [{"name": name, "seed": 20 * aside} for name in RULES]
    feeds = table(run_cases("feeds-spoilt", spoilt, [each | {"aside": aside} for each in cases]))
    for by in ("way", "size"):
        print(shares(feeds[feeds.changed > 0.05], by, ["flagged", "named", "said"]))
    sound = [table(run_cases("feeds-honest", honest, cases))]
    if aside:
        sound += [
            table(run_cases("feeds-real", real, [{"index": i} for i in range(len(real_splits()))]))
        ]
    print(shares(pd.concat(sound), "way", ["flagged", "said"]))


if __name__ == "__main__":
    record(main)
