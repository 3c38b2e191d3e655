"""A design that was not declared is noticed, and a study that only looks like one is trusted."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import itr_dask
from tests.cohorts import codes, fit, grave, summary_of, write_parts
from tests.designs import studies
from tests.designs.studies import TIMED, as_dates, draw, start

pytestmark = pytest.mark.slow
OBSERVED = {"propensity": "estimate"}


def truncated_by_death():
    random, d = start(1200)
    health = random.normal(size=len(d))
    died = draw(random, expit(-2 + 1.5 * d.arm - 1.5 * health))
    return d.assign(died=died, y=(50 + 8 * health + d.x).mask(died == 1))


def drifting():
    random, d = start(2000)
    time = np.linspace(0, 1, len(d))
    return d.assign(
        arm=draw(random, 0.2 + 0.45 * (time > 0.5)), y=time + random.normal(size=len(d))
    )


def with_dates():
    frame = drifting()
    return frame.assign(seen=as_dates(frame.index // 4).strftime("%d.%m.%Y")).sample(
        frac=1, random_state=0
    )


def cut_short():
    random, d = start(1200)
    life, end = random.exponential(10, len(d)), random.uniform(0, 30 - 15 * d.arm)
    return d.assign(y=np.minimum(life, end), status=(life < end) * 1)


def operated_by_date():
    frame = studies.waiting()
    first = frame.index % 300
    dated = {"listed": as_dates(first), "op": as_dates(first + 30.4375 * frame.op)}
    return frame.assign(**dated)


GRAVE = {
    "death": (truncated_by_death, {}, "outcome-never-seen", "'died' marks"),
    "death, excluded and dropped": (
        truncated_by_death,
        {"exclude": "died", "missing_outcome": "drop"},
        "outcome-never-seen",
        "'died' marks",
    ),
    "death as a further outcome": (
        truncated_by_death,
        {"also": "died"},
        "outcome-never-seen",
        "'died'",
    ),
    "no time for the living": (
        lambda: studies.entering_late().assign(y=lambda d: d.y.where(d.dead == 1)),
        TIMED | {"entry": "joined"},
        "outcome-never-seen",
        "blank in most rows without the event",
    ),
    "an event named in the outcome": (
        lambda: cut_short().rename(columns={"y": "days_to_mi", "status": "mi"}),
        {"outcome": "days_to_mi", "exclude": "mi"},
        "undeclared-design",
        "--event mi",
    ),
    "immortal time beside late entry": (
        lambda: studies.waiting().assign(joined=lambda d: np.minimum(0.2, d.y / 2)),
        TIMED | OBSERVED | {"entry": "joined", "exclude": "op"},
        "undeclared-design",
        "--treated-at op",
    ),
    "coded strata": (studies.stratified, {}, "not-randomized", "--strata site"),
    "excluded strata": (studies.stratified, {"exclude": "site"}, "not-randomized", "--strata site"),
    "drift": (drifting, {}, "not-randomized", "order of the rows"),
    "drift by an excluded date": (
        with_dates,
        {"exclude": "seen"},
        "not-randomized",
        "--adjust seen",
    ),
    "exposure as a feature": (studies.counted, {}, "not-randomized", "--exposure years"),
    "forgotten event": (cut_short, OBSERVED, "undeclared-design", "--event status"),
    "immortal time": (
        studies.waiting,
        TIMED | OBSERVED | {"exclude": "op"},
        "undeclared-design",
        "--treated-at op",
    ),
    "immortal time in dates": (
        operated_by_date,
        TIMED | OBSERVED | {"features": "x,w"},
        "undeclared-design",
        "--treated-at op --origin listed",
    ),
    "immortal time without its column": (
        lambda: studies.waiting().drop(columns="op"),
        TIMED | OBSERVED,
        "undeclared-design",
        "--landmark",
    ),
    "late entry": (studies.entering_late, TIMED | OBSERVED, "undeclared-design", "--entry joined"),
    "nobody at the start": (
        lambda: studies.entering_late().query("joined > 2"),
        TIMED | {"entry": "joined"},
        "undeclared-design",
        "give --landmark 2.",
    ),
    "as treated": (studies.encouraged, OBSERVED, "undeclared-design", "--instrument assigned"),
    "weak instrument": (
        lambda: studies.encouraged(sway=0.1),
        {"instrument": "assigned"},
        "weak-instrument",
        "hardly changes",
    ),
    "defiers": (
        lambda: studies.encouraged(3000).assign(assigned=lambda d: d.assigned ^ (d.x > 0.8)),
        {"instrument": "assigned"},
        "weak-instrument",
        "toward the other",
    ),
}


@pytest.mark.parametrize("case", GRAVE)
def test_it_is_not_trusted_and_the_remedy_is_named(case):
    make, options, code, remedy = GRAVE[case]
    assert remedy in grave(summary_of(make(), **options))[code]["message"]


def only_buyers():
    random, d = start(4000)
    wealth = random.normal(size=len(d))
    return d.assign(y=40 + 9 * wealth)[wealth + random.normal(size=len(d)) > 1 - 0.6 * d.arm]


def blank_control():
    random, d = start(900)
    return d.assign(arm=random.choice(["", "a", "b"], len(d)), y=random.normal(size=len(d)))


CAUTIONED = {
    "an excluded exposure": (studies.counted, {"exclude": "years"}, "--exposure years"),
    "an offer of another name": (
        lambda: studies.encouraged().rename(columns={"assigned": "letter"}),
        OBSERVED,
        "--instrument letter",
    ),
    "only buyers": (only_buyers, {}, "Was that ratio planned?"),
    "blank controls": (blank_control, {}, "dropped for missing treatment"),
}


@pytest.mark.parametrize("case", CAUTIONED)
def test_where_the_data_only_hints_there_is_a_caution(case):
    make, options, words = CAUTIONED[case]
    summary = summary_of(make(), **options)
    assert words in codes(summary)["check-design"]
    assert summary["trusted"]


def test_a_planned_ratio_is_held_against_the_rows():
    share = round(100 * only_buyers().arm.mean())
    assert f"ratio of {100 - share} to {share} was planned" in summary_of(only_buyers())["question"]
    assert "propensity-mismatch" in grave(summary_of(only_buyers(), propensity="0=0.5,1=0.5"))


def price_list():
    random, d = start(3000)
    return d.assign(y=((random.integers(5, 200, len(d)) - 0.01) * (1 - 0.15 * d.arm)).round(2))


def plain():
    random, d = start(1500)
    return d.assign(y=d.arm + d.x + random.normal(size=len(d)))


def with_later_times():
    """As CDISC has them: the last date is the time itself, and a relapse comes before it."""
    random, d = start(1500)
    life, first = np.ceil(random.exponential(100 + 80 * d.arm)), random.integers(400, size=len(d))
    y = np.minimum(life, 400)
    later = {
        "relapse": np.minimum(y, random.exponential(150, len(d))),
        "closed": as_dates(first + y - 1),
    }
    return d.assign(y=y, dead=(life < 400) * 1, opened=as_dates(first), **later)


SOUND = {
    "a price list": (price_list, {}),
    "sorted by the arm": (lambda: plain().sort_values("arm"), {}),
    "sorted by the outcome": (lambda: plain().sort_values("y"), {}),
    "a flag for blanks": (
        lambda: plain().assign(done=lambda d: d.index % 6 > 0, y=lambda d: d.y.where(d.done)),
        {"exclude": "done"},
    ),
    "a later measurement": (
        lambda: plain().assign(pain_month_3=lambda d: (3 * d.y + d.w).round()),
        {"exclude": "pain_month_3"},
    ),
    "names that only sound so": (
        lambda: (
            plain()
            .assign(sleep_hours=lambda d: 9 + d.y, status=lambda d: d.w > 0)
            .drop(columns="y")
        ),
        {"outcome": "sleep_hours"},
    ),
    "later times": (with_later_times, {"event": "dead", "horizon": 300, "features": "x,w"}),
}


@pytest.mark.parametrize("case", SOUND)
def test_a_look_alike_passes(case):
    make, options = SOUND[case]
    summary = summary_of(make(), **options)
    assert summary["trusted"]
    assert "check-design" not in codes(summary)


def test_an_excluded_column_is_matched_to_its_rows_in_a_sample_of_many_files(tmp_path):
    frame = studies.stratified(4000)
    frame.loc[::7, "y"] = np.nan
    data = write_parts(frame, tmp_path / "d", [200] * 20)
    for missing in ("adjust", "drop"):
        summary = summary_of(data, exclude="site", sample=2500, missing_outcome=missing)
        assert grave(summary)["not-randomized"]["columns"] == ["site"]


def test_odd_columns_that_were_left_out_stop_nothing(tmp_path):
    frame = studies.entering_late(600).drop(columns="joined")
    rows = np.arange(len(frame))
    odd = {
        "empty": np.nan,
        "no_dates": pd.NaT,
        "infinite": np.where(rows % 2, np.inf, 1.0),
        "mixed": [(1, "a", None, 2.5)[each % 4] for each in rows],
        "zoned": as_dates(rows).tz_localize("UTC"),
        "site": pd.array(np.where(rows % 9, rows % 2, None), dtype="boolean"),
        "huge": 1e300 * (rows % 7),
        "lasting": pd.to_timedelta(rows, "h"),
        "month": "2021-13-45",
    }
    frame = frame.assign(**odd, y=frame.y.mask(rows % 11 == 0))
    for options in (TIMED, {"exposure": "years"}, {}):
        summary = summary_of(
            frame.assign(years=1.0).drop(columns=[] if options == TIMED else "dead"),
            features="x,w",
            **options,
        )
        assert summary["trusted"]


def test_a_new_cohort_that_lacks_the_design_is_said_to():
    frame = studies.encouraged(600)
    rule, new = fit(frame, method="q-learning", instrument="assigned"), studies.encouraged(600, 1)
    assert (
        "--instrument"
        in grave(itr_dask.evaluate(rule, new.drop(columns="assigned")))["undeclared-design"][
            "message"
        ]
    )
    renamed = itr_dask.evaluate(rule, new.rename(columns={"assigned": "z"}), instrument="z")
    assert renamed["effects"] == itr_dask.evaluate(rule, new)["effects"]
