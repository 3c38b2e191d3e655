"""--missing, --categorical and --positive do what a script would have, and the rule remembers."""

import json

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import itr_dask
from itr_dask.tables import open_table
from itr_dask.tables.recoding import Recoding, recoded
from tests.cohorts import codes, fit, scores, summary_of, trial
from tests.registry.test_registry import retrain

FLAGS = {
    "missing": {"age": "999,-1", "y": "unknown", "site": 9},
    "categorical": "site",
    "positive": "CR,PR, minor",
}
QUICK = {"method": "q-learning"}


def raw_and_tidy(seed=0):
    frame, random = trial(600, seed), np.random.default_rng(seed)
    age, site = random.integers(20, 80, 600), random.choice([1, 2, 30, 9], 600)
    age[:10], age[10:15] = 999, -1
    y = np.where(
        frame.y > 1, random.choice(["CR", "PR, minor"], 600), random.choice(["SD", "PD"], 600)
    )
    raw = frame.assign(age=age, site=site, y=np.where(frame.index % 100 == 50, "Unknown", y))
    return raw, raw.assign(
        age=raw.age.where(raw.age.between(0, 100)),
        site=raw.site.where(raw.site != 9).astype("category"),
        y=(frame.y > 1).mask(raw.y == "Unknown").astype(float),
    )


def test_the_flags_give_the_rule_of_tidy_data_and_are_stored(tmp_path):
    (raw, tidy), (new_raw, new_tidy) = raw_and_tidy(), raw_and_tidy(1)
    fit(raw, **QUICK, **FLAGS).save(tmp_path)
    rule, plain = itr_dask.load(tmp_path), fit(tidy, **QUICK)
    assert scores(rule, new_raw) == pytest.approx(scores(plain, new_tidy))
    assert "'PD', 'SD' as 0" in codes(rule.summary_)["merged-outcome"]
    ours, theirs = (
        itr_dask.evaluate(each, rows, propensity="randomized")
        for each, rows in ((rule, new_raw), (plain, new_tidy))
    )
    assert ours["value"] == pytest.approx(theirs["value"])
    assert json.loads((tmp_path / "manifest.json").read_text())["format_version"] == 2


@pytest.mark.slow
def test_retraining_keeps_them_without_the_flags(tmp_path):
    retrain(raw_and_tidy()[0], tmp_path, **FLAGS)
    assert retrain(raw_and_tidy()[0], tmp_path, **FLAGS)["unchanged"]
    later = raw_and_tidy(1)[0].replace({"y": {"CR": "PR, minor"}}).rename(columns=str.upper)
    result = retrain(later, tmp_path)
    assert (result["rows"], result["outcome"]["positive"]) == (594, "CR or PR, minor")
    assert result["comparison"] is not None
    assert "missing-code" not in codes(result)


@pytest.mark.slow
def test_the_command_line_takes_them(itr, tmp_path):
    raw, tidy = raw_and_tidy()
    raw.to_csv(tmp_path / "raw.csv", index=False)
    flags = [
        "--missing",
        "age=999,-1",
        "--missing",
        "y=unknown",
        "--missing",
        "site=9",
        "--categorical",
        "site",
    ]
    roles = [
        "--treatment",
        "arm",
        "--outcome",
        "y",
        "--positive",
        FLAGS["positive"],
        "--propensity",
        "randomized",
    ]
    quick = ["--method", "q-learning", "--no-validate", "--out", tmp_path / "m"]
    assert itr("train", tmp_path / "raw.csv", *flags, *roles, *quick).code == 0
    itr("score", tmp_path / "m", tmp_path / "raw.csv", "--keep", "age", "--out", tmp_path / "s")
    written = pd.read_parquet(tmp_path / "s")
    assert written.score_1.to_numpy() == pytest.approx(
        scores(fit(tidy, **QUICK), tidy)[:, 0], abs=1e-6
    )
    assert written.age.tolist() == raw.age.tolist()


def test_codes_of_a_numeric_outcome_and_one_label_with_a_comma():
    frame = trial()
    graded = summary_of(frame.assign(y=np.digitize(frame.y, [0, 1, 2])), positive=[2, 3])
    named = summary_of(
        frame.assign(y=np.where(frame.y >= 1, "yes, fully", "no")), positive="yes, fully"
    )
    assert graded["value"] == pytest.approx(named["value"])


def test_an_evident_code_is_named_with_the_flag_that_mends_it():
    raw, random = raw_and_tidy()[0].assign(y=trial(600).y), np.random.default_rng(0)
    honest = {
        "count": random.poisson(3, 600).clip(max=9),
        "percent": random.integers(0, 100, 600),
        "sign": random.choice([-1, 1], 600),
        "cost": np.minimum(random.lognormal(3, 2, 600).round(), 1000),
    }
    (found,) = (
        w for w in fit(raw.assign(**honest))._fitted.summary.warnings if w.code == "missing-code"
    )
    assert found.columns == ["age"]
    assert "--missing age=-1,999" in found.message
    assert "missing-code" not in codes(fit(raw, missing="age=999,-1").summary_)


def test_whether_labels_stand_for_a_number_follows_the_rule(tmp_path):
    frame = trial(300).assign(pain=np.arange(300) % 11, stage=np.arange(300) % 2)
    labels = {"pain": {0: "none", 10: "worst"}, "stage": {0: "early", 1: "late"}}
    pyreadstat.write_sav(frame, tmp_path / "all.sav", variable_value_labels=labels)
    few = frame[frame.pain == 10].assign(stage=lambda rows: rows.stage.mask(rows.index == 10, 7))
    pyreadstat.write_sav(few, tmp_path / "few.sav", variable_value_labels=labels)
    rule = fit(tmp_path / "all.sav", **QUICK)._fitted
    read = (
        rule.as_trained(itr_dask.tables.open_table(tmp_path / "few.sav"), None)
        .read(["pain", "stage"])
        .compute()
    )
    assert (set(read.pain), set(read.stage)) == ({10}, {"early", "late", "7"})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"missing": "agee=999"}, "Did you mean 'age'"),
        ({"missing": "age="}, "`missing` cannot be"),
        ({"categorical": "sight"}, "no column 'sight'"),
        ({"positive": "CR,XX"}, "never has the value 'XX'"),
        ({"positive": ["CR", "PR, minor", "SD", "PD", "Unknown"]}, "names every value"),
        ({"sheet": "one"}, "`sheet` is for an Excel workbook"),
    ],
)
def test_bad_recodings_are_refused(options, message):
    with pytest.raises(itr_dask.InputError, match=message):
        fit(raw_and_tidy()[0], **options)


def test_evaluation_never_merges_an_outcome_that_training_did_not():
    frame = trial().assign(y=lambda rows: (rows.y > 1) * 1)
    recoded = frame.assign(y=(frame.y + 1).mask(frame.index < 6, 9))
    with pytest.raises(itr_dask.InputError, match="more than two values, but in training"):
        itr_dask.evaluate(fit(frame, **QUICK), recoded, propensity="randomized")
    rule = fit(recoded, **QUICK, positive=2)
    assert itr_dask.evaluate(rule, recoded[6:], propensity="randomized")["gain"]["low"] > 0


def test_codes_follow_a_role_to_another_column():
    frame = trial().assign(y=lambda rows: rows.y.mask(rows.index < 50, -1))
    rule, later = fit(frame, **QUICK, missing="y=-1"), frame.rename(columns={"y": "y12"})
    assert itr_dask.evaluate(rule, later, outcome="y12", propensity="randomized")["rows"] == 550


def test_a_missing_value_is_found_by_its_label_or_in_another_form_of_date(tmp_path):
    days = pd.date_range("2020-01-01", periods=600).where(np.arange(600) >= 30, "1900-01-01")
    frame = trial().assign(
        seen=days.strftime("%d/%m/%Y"), y=lambda rows: rows.y.mask(rows.index < 50, -1)
    )
    pyreadstat.write_sav(frame, tmp_path / "a.sav", variable_value_labels={"y": {-1: "Refused"}})
    for code in ("1900-01-01", "01/01/1900"):
        rule = fit(tmp_path / "a.sav", **QUICK, missing={"y": "refused", "seen": code})
        assert rule.summary_["rows"] == 550
        gaps = frame.assign(seen=days.where(days.year > 1900))
        assert scores(rule, frame) == pytest.approx(scores(rule, gaps))
        assert scores(rule, frame.assign(seen=days)) == pytest.approx(scores(rule, gaps))


def test_a_column_is_a_number_once_its_words_are_missing():
    frame = trial().assign(age=np.arange(600) % 60 + 20, y=lambda rows: rows.y.round())
    worded = frame.astype({"age": str, "y": str})
    worded.loc[:19, ["age", "y"]] = "unknown"
    options = {"where": "age >= 40", "subgroups": "AGE"}
    found = summary_of(worded, missing=["age=unknown", "y=unknown"], **options)
    assert found["subgroups"] == summary_of(frame, **options)["subgroups"]


def test_codes_and_their_labels_score_alike(tmp_path):
    frame = trial().assign(k=np.arange(600) % 3 + 1).eval("y = y + arm * k")
    misleading, named = {1: "3", 2: "2", 3: "1"}, {1: "low", 2: "mid", 3: "high"}
    for name, texts in (("misleading", misleading), ("named", named)):
        labels = {"k": texts, "arm": {0: "usual", 1: "new"}}
        pyreadstat.write_sav(frame, tmp_path / f"{name}.sav", variable_value_labels=labels)
    by_code = fit(frame, **QUICK, categorical="k")
    values = (
        itr_dask.evaluate(by_code, data, propensity="randomized")["value"]
        for data in (frame, tmp_path / "misleading.sav")
    )
    assert next(values) == pytest.approx(next(values))
    fit(tmp_path / "named.sav", **QUICK, reference="usual").save(tmp_path / "model")
    assert scores(itr_dask.load(tmp_path / "model"), frame) == pytest.approx(scores(by_code, frame))


def test_a_copied_column_stays_as_written_when_a_recoded_one_filters(itr, tmp_path):
    frame = trial(100).assign(key=[f"{row}.10" for row in range(100)], k=np.arange(100) % 3)
    fit(frame, **QUICK, features="x1,k", categorical="k").save(tmp_path / "m")
    frame.to_csv(tmp_path / "d.csv", index=False)
    call = [tmp_path / "m", tmp_path / "d.csv", "--keep", "key", "--out", tmp_path / "s"]
    itr("score", *call, "--where", "KEY < 5 and k > 0")
    assert pd.read_parquet(tmp_path / "s").key.tolist() == ["1.10", "2.10", "4.10"]


def test_codes_that_no_row_has_are_named():
    raw = raw_and_tidy()[0]
    raw["lab"] = raw.x1.round(2).astype(str).mask(raw.index == 599, "not done")
    missing = {"AGE": "9999,-9", "y": "unkown", "site": "9,99", "lab": "not done"}
    summary = fit(raw, **QUICK, **FLAGS | {"missing": missing}).summary_
    (found,) = (each for each in summary["warnings"] if each["code"] == "unmatched-code")
    assert found["columns"] == ["age", "y"]
    assert "No row of 'age' has '9999', '-9'" in found["message"]


@pytest.mark.parametrize(
    ("written", "meant"),
    [(["987", "1.234"], [987, 1234]), (["70,5", "1.070,25"], [70.5, 1070.25]), (["1,5"], [1.5])],
)
def test_a_word_for_missing_leaves_the_numbers_as_the_file_means_them(tmp_path, written, meant):
    code = "999,0" if "," in written[0] else "999"
    rows = [f"70,5;{cost}" for cost in [*written, "unbekannt", code]]
    (tmp_path / "d.csv").write_text("\n".join(["kg;cost", *rows]))
    codes = Recoding(missing={"cost": ["unbekannt", "999"]})
    table = recoded(open_table(tmp_path / "d.csv"), codes, None, [])[0]
    found = table.read(["cost"]).compute(scheduler="sync").cost
    assert found.tolist() == pytest.approx([*meant, np.nan, np.nan], nan_ok=True)
    assert [each.code for each in table.notices] == ["number-format"] * (1234 in meant)


def read_recoded(path, text, column, **flags):
    path.write_text(text)
    table = recoded(open_table(path), Recoding(**flags), None, [])[0]
    return table.read([column]).compute(scheduler="sync")[column].tolist()


def test_a_column_with_a_word_can_settle_the_decimal_mark_of_another(tmp_path):
    text = "kg\tcost\n70,5\t987\nunbekannt\t1.234\n"
    found = read_recoded(tmp_path / "d.tsv", text, "cost", missing={"kg": ["unbekannt"]})
    assert found == [987, 1234]


def test_a_code_does_not_match_a_thousand_times_itself(tmp_path):
    text = "kg;cost\n70,5;99.000\n71;99\n72;unbekannt\n"
    found = read_recoded(tmp_path / "d.csv", text, "cost", missing={"cost": ["unbekannt", "99"]})
    assert found == pytest.approx([99_000, np.nan, np.nan], nan_ok=True)


def test_numbers_that_cannot_be_read_matter_only_if_they_are_used(tmp_path):
    call = tmp_path / "d.csv", "age;y\n70;unknown\n71;1.234\n"
    assert read_recoded(*call, "age", missing={"y": ["unknown"]}) == [70, 71]
    with pytest.raises(itr_dask.InputError, match="'y' cannot be read"):
        read_recoded(*call, "y", missing={"y": ["unknown"]})


@pytest.mark.parametrize(("third", "flags"), [("401.9", {"categorical": "icd"}), ("V10", {})])
def test_codes_that_are_equal_as_numbers_stay_apart(itr, tmp_path, third, flags):
    frame = trial()
    frame["icd"] = np.select([frame.x1 > 0, frame.x1 > -0.8], ["250.10", "250.1"], third)
    frame.drop(columns="x1").to_csv(tmp_path / "old.csv", index=False)
    fit(tmp_path / "old.csv", **QUICK, **flags).save(tmp_path / "m")
    (tmp_path / "new.csv").write_text("x2,x3,icd\n0,0,250.1\n0,0,250.10\n")
    assert itr("score", tmp_path / "m", tmp_path / "new.csv", "--out", tmp_path / "s.csv").code == 0
    assert pd.read_csv(tmp_path / "s.csv").recommended.tolist() == [0, 1]


def test_a_stray_word_among_decimal_commas_is_refused(tmp_path):
    frame = trial().round(3).astype(str).apply(lambda column: column.str.replace(".", ","))
    frame.assign(x2=frame.x2.mask(frame.index == 5, "k.A.")).to_csv(
        tmp_path / "d.csv", sep=";", index=False
    )
    with pytest.raises(itr_dask.InputError, match=r"'x2'.*'k\.A\.'"):
        fit(tmp_path / "d.csv", **QUICK)


def test_arms_with_decimal_commas_beside_a_word_can_be_evaluated(tmp_path):
    for seed in (0, 1):
        frame = trial(seed=seed)
        frame["arm"] = frame.arm.map({0: "0,5", 1: "1,5"}).mask(frame.index == 3, "unbekannt")
        frame.to_csv(tmp_path / f"{seed}.csv", sep=";", decimal=",", index=False)
    rule = fit(tmp_path / "0.csv", **QUICK, missing={"arm": "unbekannt"})
    found = itr_dask.evaluate(rule, tmp_path / "1.csv", propensity="randomized")
    assert (found["arms"], found["rows"]) == (["0.5", "1.5"], 599)


def test_evaluate_adjusts_for_a_category_that_comes_as_bare_numbers():
    old, new = (trial(seed=seed).assign(site=np.arange(600) % 30) for seed in (0, 1))
    new["y"] += 3 * (new.site * 7 % 11 > 5)
    rule = fit(old.astype({"site": "category"}), **QUICK)
    bare, marked = (itr_dask.evaluate(rule, d) for d in (new, new.astype({"site": "category"})))
    assert bare["value"] == pytest.approx(marked["value"])


def test_a_code_among_numbers_that_are_stored_as_text_is_noticed():
    age = np.where(np.arange(600) < 10, 999, np.arange(600) % 60 + 20).astype(str)
    assert "age=999" in codes(fit(trial().assign(age=age), **QUICK).summary_)["missing-code"]


def test_codes_that_become_zeros_are_named():
    frame = trial().assign(y=lambda f: f.y.mask(f.index < 20, -999))
    summary = fit(frame, **QUICK, missing={"y": -999}, missing_outcome="zero").summary_
    assert "'-999' in 'y' counts as 0" in codes(summary)["missing-outcomes"]


def test_many_numbered_codes_and_a_lettered_one_can_be_named_as_a_category():
    frame = trial().assign(icd=[f"{n % 150}.1" if n % 50 else "V10" for n in range(600)])
    with pytest.raises(itr_dask.InputError, match=r"also 'V10'.*`categorical`"):
        fit(frame, **QUICK)
    assert "icd" in fit(frame, **QUICK, categorical="icd").summary_["features"]
