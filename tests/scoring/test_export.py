"""Exported SQL, run on real databases, against `predict`."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sqlglot
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import itr_dask
from itr_dask.options.jobs import ExportJob
from itr_dask.sql import dialects
from itr_dask.sql.query import first_float64
from itr_dask.workflows.export import export
from tests import databases

FIXTURES = Path(__file__).parents[1] / "fixtures"
ROLES = {"treatment": "arm", "outcome": "y", "id": "pid"}
QUICK = {"tune": False, "outer_folds": 2}


@pytest.fixture(scope="module", params=["duckdb", "postgres"])
def database(request):
    if request.param == "duckdb":
        yield databases.DuckDb()
    elif not databases.INITDB:
        pytest.skip("needs PostgreSQL: run .ci/install-postgres")
    else:
        with databases.running_postgres() as server:
            yield server


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("export")


def exported(model, folder, dialect, table="patients", **options):
    if isinstance(model, itr_dask.Rule):
        model.save(folder / "model", overwrite=True)
        model = folder / "model"
    out = folder / "rule.sql"
    given = {"model": str(model), "sql": dialect, "table": table, "out": str(out)}
    export(ExportJob(**given, overwrite=True, **options))
    return out.read_bytes().decode()


def agree(database, rule, rows, folder, table="patients", **options):
    """Gives the recommendations."""
    rows = rows.assign(pid=np.arange(len(rows)))
    database.load(table, rows)
    query = exported(
        rule, folder, database.dialect, databases.quoted(table), keep=["pid"], **options
    )
    found = database.run(query).sort_values("pid", ignore_index=True)
    expected, is_clear = rule.predict(rows, **options), np.ones(len(rows), dtype=bool)
    if rule.summary_["score_kind"] != "dose" and not options.get("simple"):
        scores = rule.decision_function(rows).to_numpy()
        own = found.iloc[:, -scores.shape[1] :].astype(float).to_numpy()
        assert own == pytest.approx(scores, abs=2e-5, rel=1e-5, nan_ok=True)
        is_clear = ~(np.diff(np.sort(np.pad(scores, ((0, 0), (1, 0))))).min(axis=1) < 1e-6)
    ours, theirs = (e.astype(object).where(e.notna(), None) for e in (found.recommended, expected))
    assert ours[is_clear].tolist() == theirs[is_clear].tolist()
    return expected


def patients(rows, seed):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "pid": np.arange(rows),
            "age": random.integers(30, 90, rows),
            "lab": np.where(random.random(rows) < 0.2, np.nan, random.lognormal(0, 1, rows)),
            "visits": random.poisson(0.4, rows),
            "smoker": random.random(rows) < 0.3,
            "weight": np.where(random.random(rows) < 0.1, 999, random.normal(80, 9, rows)).astype(
                "float32"
            ),
            "stage": random.choice(["I", "II", "Früh", "unknown"], rows),
            "ward": random.integers(1, 4, rows),
            "site": random.choice([f"s{each}" for each in range(25)], rows),
            "seen": pd.Timestamp("2024-01-01")
            + pd.to_timedelta(random.integers(0, 700, rows), "D"),
            "egfr": random.uniform(10, 120, rows).round(1),
            "allergy": random.choice(["none", "mild", "severe"], rows),
        }
    )
    gain = (frame.age - 60) / 15 + (frame.stage == "II") - frame.lab.fillna(2).clip(0, 3) / 2
    gain += frame.smoker + (frame.ward == 2) + (frame.seen > "2025") * (frame.visits > 0)
    arm = random.choice(3, rows)
    y = gain * (arm == 1) + (frame.site.str[1:].astype(int) % 3 - 1) * (arm == 2)
    return frame.assign(arm=np.array(["A", "B", "C"])[arm], y=y + random.normal(0, 0.5, rows))


RECODED = {"missing": {"weight": ["999"], "stage": ["unknown"]}, "categorical": ["ward"]}
RECODED |= {"exclude": ["egfr", "allergy"]}
RESTRICTED = {
    "eligible": "age >= 35 and seen >= 2024-02-01",
    "forbid": {"B": "egfr < 30.1 or allergy == 'Severe'", "C": "smoker == true and lab is missing"},
}


def awkward():
    rows = patients(400, 1).drop(columns=["arm", "y"])
    rows.loc[::7, "stage"] = rows.stage[::7].str.upper() + "\N{NO-BREAK SPACE}"
    changes = {"stage": "new", "site": "s99", "egfr": np.nan, "allergy": "SEVERE ", "ward": 9}
    changes |= {"age": 300, "seen": pd.NaT, "lab": 0.0, "weight": np.nan}
    for index, (name, value) in enumerate(changes.items()):
        rows.loc[index::23, name] = value
    rows.loc[10::23, ["allergy", "stage"]] = ["other", " "]
    rows.loc[11::23, "egfr"] = 30.1
    return rows


@pytest.fixture(scope="module")
def restricted():
    options = RECODED | RESTRICTED | QUICK | {"param": {"n_estimators": 30}}
    return itr_dask.train(patients(1_500, 0), **ROLES, **options, method="indirect")


@pytest.mark.parametrize("cautious", [False, True])
@pytest.mark.parametrize("simple", [False, True])
def test_recoding_and_restrictions(database, restricted, folder, cautious, simple):
    found = agree(database, restricted, awkward(), folder, cautious=cautious, simple=simple)
    assert found.nunique() > 1
    assert 0.1 < found.isna().mean() < 0.7


def test_codes_stored_as_decimals(database, folder):
    rows = patients(600, 0).assign(ward=lambda f: f.ward.map({1: 10, 2: 2.5, 3: 1}))
    options = {"features": ["ward"], "categorical": ["ward"], "method": "q-learning"}
    rule = itr_dask.train(rows, **ROLES, **options, validate=False)
    database.load("patients", rows)
    database.connection.execute("ALTER TABLE patients ALTER ward TYPE NUMERIC(12, 6)")
    found = database.run(exported(rule, folder, database.dialect)).sort_values("pid")
    assert found.score_B.tolist() == pytest.approx(rule.decision_function(rows).score_B, abs=1e-5)


@pytest.mark.parametrize("change", [{"allergy": 2}, {"egfr": np.inf}])
def test_rows_that_scoring_refuses_get_nothing(database, restricted, folder, change):
    rows = awkward().assign(**change)
    with pytest.raises(itr_dask.InputError):
        restricted.predict(rows)
    database.load("patients", rows)
    assert database.run(exported(restricted, folder, database.dialect)).recommended.isna().all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", ["auto", "direct-1", "direct-2", "q-learning", "l1-pls", "d-learning", "owl-linear"]
)
def test_each_method(database, folder, method):
    frame = patients(1_500, 0).query("arm != 'C'").assign(arm=lambda f: 1 * (f.arm == "B"))
    rule = itr_dask.train(frame, **ROLES, **RECODED, tune=False, validate=False, method=method)
    assert agree(database, rule, awkward(), folder).nunique() == 2


@pytest.mark.parametrize(
    ("model", "rows", "options"),
    [
        ("format-2/continuous", "format-2/scores.csv", {}),
        ("format-2/yes-no", "format-2/scores.csv", {}),
        ("6f24d86/auto", "6f24d86/rows.csv", {"simple": True}),
        (
            "6f24d86/three-arms",
            "6f24d86/rows.csv",
            {"cautious": True, "accept": ["rule-untrusted"]},
        ),
        ("format-4/costs", "format-4/costs.csv", {}),
        ("format-3/registry", "format-3/doses.csv", {}),
    ],
)
def test_rules_of_earlier_releases(database, folder, model, rows, options):
    """Between them they have every kind of term."""
    rule, rows = itr_dask.load(FIXTURES / model), pd.read_csv(FIXTURES / rows)
    dates = [each.name for each in rule._fitted.record.schema.features if each.kind == "time"]
    rows = rows.assign(**{name: pd.to_datetime(rows[name]) for name in dates})
    assert agree(database, rule, rows, folder, **options).notna().any()


def dosed(rows, seed, is_personal):
    random = np.random.default_rng(seed)
    x, gene = (
        random.uniform(-1, 1, (2, rows)),
        random.choice(["a", "b", "c"], rows, p=[0.6, 0.38, 0.02]),
    )
    dose = np.where(gene == "c", random.uniform(4, 9, rows), random.normal(20 + 4 * x[0], 6))
    dose = dose.clip(1).round(1) * (random.random(rows) > 0.15)
    y = -np.abs(dose - 20 - 8 * x[1] * is_personal) / 3 + random.normal(0, 1, rows)
    return pd.DataFrame(
        {"pid": np.arange(rows), "a": x[0], "b": x[1], "gene": gene, "arm": dose, "y": y}
    )


@pytest.mark.slow
@pytest.mark.parametrize("is_personal", [True, False])
def test_doses(database, folder, is_personal):
    rule = itr_dask.train(dosed(2_000, 0, is_personal), **ROLES, dose=True, outer_folds=2)
    rows = dosed(300, 1, is_personal)
    rows.loc[::11, "a"] = np.nan
    assert agree(database, rule, rows, folder).nunique() > 1
    cautious = agree(database, rule, rows, folder, cautious=True)
    assert (cautious.value_counts(normalize=True).iloc[0] < 0.5) == is_personal


@given(st.floats(width=32, allow_nan=False, min_value=-(2.0**127), max_value=2.0**127))
def test_a_threshold_is_the_first_double_that_rounds_to_it(edge):
    first = float(first_float64(edge).strip("()"))
    assert np.float32(first) >= edge > np.float32(np.nextafter(first, -np.inf))


NASTY = st.text(st.sampled_from([*"'\";-/*\\%?$`.\nab1 é§{}", "v"]), max_size=6)


@pytest.mark.slow
@settings(max_examples=25, deadline=None, suppress_health_check=list(HealthCheck))
@given(
    st.lists(NASTY, min_size=7, max_size=7),
    st.sampled_from([0.1, -3.3, 1e-40, 0.0, 16_777_216.0, 1e30]),
    st.sampled_from(["direct-1", "direct-2", "q-learning"]),
)
def test_edges_gaps_and_hostile_names(database, folder, texts, edge, method):
    number, category, table, *labels = (f"{text}x{index}" for index, text in enumerate(texts))
    random, steps = np.random.default_rng(0), np.arange(-4, 5)
    near = np.float32(edge).astype(float) + steps * np.abs(np.spacing(np.float32(edge))).astype(
        float
    )
    values = np.r_[near, np.nan, edge + 3 * max(abs(edge), 1), edge - 3 * max(abs(edge), 1)]
    frame = pd.DataFrame(
        {number: random.choice(values, 300), category: random.choice([*labels[:2], None], 300)}
    )
    arm = random.integers(0, 2, 300)
    gain = np.where(frame[number] > near[4], 1, -1) + 0.5 * (frame[category] == labels[0])
    data = frame.assign(
        pid=range(300), arm=np.array(labels[2:])[arm], y=arm * gain + random.normal(0, 0.1, 300)
    )
    options = {"method": method, "propensity": "randomized", "tune": False, "validate": False}
    rule = itr_dask.train(data, **ROLES, **options)
    middles = (near[1:] + near[:-1]) / 2
    tried = np.r_[values, middles, np.nextafter(middles, np.inf), np.nextafter(middles, -np.inf)]
    rows = pd.MultiIndex.from_product(
        [tried, [*labels[:2], None, "'; DROP"]], names=[number, category]
    )
    assert agree(database, rule, rows.to_frame(index=False), folder, table=table).notna().all()


def test_values_that_only_a_database_has(database, restricted, folder):
    rows = patients(200, 2).query("age > 40 and seen > '2024-03-01'").head(2)
    database.load("patients", rows.assign(lab=np.nan))
    query = exported(restricted, folder, database.dialect)
    with_gaps = database.run(query)
    database.connection.execute("UPDATE patients SET lab = 'NaN'")
    pd.testing.assert_frame_equal(database.run(query), with_gaps)
    database.connection.execute("UPDATE patients SET lab = 'Infinity'")
    assert with_gaps.recommended.notna().all()
    assert database.run(query).recommended.isna().all()


@pytest.mark.parametrize("dialect", ["snowflake", "bigquery", "spark"])
def test_other_dialects_parse(restricted, folder, dialect):
    queries = [exported(restricted, folder, dialect, "a.b", simple=True, cautious=True)]
    queries += [exported(FIXTURES / "format-3" / "registry", folder, dialect)]
    for query in queries:
        (parsed,) = sqlglot.parse(query, read=dialect)
        assert parsed.named_selects[-1] == "recommended"


def test_the_file_and_the_terminal_say_what_is_unproven(itr, tmp_path):
    frame, out = patients(300, 0), tmp_path / "rule.sql"
    itr_dask.train(frame, **ROLES, method="q-learning", validate=False).save(tmp_path / "m")
    command = "export", tmp_path / "m", "--sql", "postgres", "--table", "t", "--out", out
    run = itr(*command, cluster=False)
    assert run.out.startswith("UNPROVEN")
    assert "[rule-unvalidated]" in run.err
    assert out.read_text().startswith("-- UNPROVEN")
    assert "--overwrite" in itr(*command, cluster=False).refusal
    assert "not validated" in itr(*command, "--simple", "--overwrite", cluster=False).refusal

    leaky = frame.assign(after=frame.y + np.random.default_rng(0).normal(0, 0.01, 300))
    itr_dask.train(leaky, **ROLES, **QUICK, method="q-learning").save(
        tmp_path / "m", overwrite=True
    )
    assert not json.loads(itr(*command, "--overwrite", "--json", cluster=False).out)["trusted"]
    assert out.read_text().startswith("-- NOT TRUSTED")
    assert "rule-untrusted" in itr(*command, "--overwrite", "--strict", cluster=False).refusal


def test_refusals(restricted, folder, monkeypatch):
    with pytest.raises(itr_dask.InputError, match="owl-rbf cannot be exported"):
        exported(FIXTURES / "format-1" / "owl-rbf", folder, "duckdb")
    with pytest.raises(itr_dask.InputError, match="'oracle' is no dialect"):
        exported(restricted, folder, "oracle")
    options = {"method": "q-learning", "validate": False, "eligible": "seen < today"}
    with pytest.raises(itr_dask.InputError, match="'today' would stay"):
        exported(itr_dask.train(patients(300, 0), **ROLES, **options), folder, "duckdb")
    monkeypatch.setitem(dialects.DIALECTS, "duckdb", dialects.Dialect("duckdb", "{}", 20_000))
    with pytest.raises(itr_dask.InputError, match=r"too large for duckdb.*--simple"):
        exported(restricted, folder, "duckdb")
    assert "recommended" in exported(restricted, folder, "duckdb", simple=True)
