import base64
import html
import re
import shutil
import subprocess
import sys
import warnings
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from pydantic import TypeAdapter

from itr_dask.cli.text import describe
from itr_dask.engine.runner import LocalRunner
from itr_dask.model.manifest import StoredSummary
from itr_dask.options import parse
from itr_dask.options.jobs import RetrainJob
from itr_dask.problems import InputError
from itr_dask.registry.listing import list_registry
from itr_dask.registry.log import Registry
from itr_dask.report import decision
from itr_dask.report.labelling import labelled
from itr_dask.report.page import render_page
from itr_dask.report.plots import canvas, drivers, overlap, search
from itr_dask.report.templating import render_card
from itr_dask.results import as_json, rounding
from itr_dask.results.training import Tried
from itr_dask.tables import open_table
from itr_dask.workflows.retrain import retrain
from tests.cohorts import ROLES, fit, trial

CHEAP = {"method": "q-learning", "validate": True, "outer_folds": 2}
MARKUP, FORMULA, HIDDEN = "<img src=x>&amp;", r"$\oops{$", "_dose"
LONG = "a_name_with_no_place_to_break_" * 5 + "end"
AGAINST = "This data does not support personalizing treatment by this rule, or by its tree."
PHONE = {"width": 375, "height": 740}
CHROMIUM_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def words(page, section=None):
    if section:
        page = re.search(f'<section id="{section}">(.*?)</section>', page, re.S)[1]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", page)).split())


def drawn(page):
    """The lines of text in the plots."""
    images = [base64.b64decode(image) for image in re.findall(r"base64,([\w+/=]+)", page)]
    return [
        text.text
        for image in images
        for text in ElementTree.fromstring(image).findall(".//{*}text")
    ]


def interval(estimate, se):
    return {"estimate": estimate, "se": se, "low": estimate - 2 * se, "high": estimate + 2 * se}


def changed(record, **changes):
    """Its summary, with these keys of the JSON replaced."""
    return TypeAdapter(StoredSummary).validate_python(as_json(record.summary) | changes)


def page_with(record, **changes):
    """Without the plots that take longest."""
    summary = changed(record, **{"drivers": []} | changes)
    diagnostics = replace(summary.diagnostics, targeting={}, balance=[])
    return render_page(replace(record, summary=replace(summary, diagnostics=diagnostics)), None)


@pytest.fixture(scope="module")
def record():
    frame = trial(400).assign(rare=[4321.0] + [np.nan] * 399)
    frame.loc[0, "x3"] = 98765
    return fit(frame, **CHEAP)._fitted.record


@pytest.fixture(scope="module")
def page(record):
    return render_page(record, None)


@pytest.fixture(scope="module")
def awkward():
    """Three arms, a yes/no outcome to minimize, a cost, every kind of feature, and odd names."""
    random, rows = np.random.default_rng(0), 900
    arm, level = random.integers(3, size=(2, rows))
    number, days = random.uniform(-1, 1, (2, rows))
    benefit = (arm == 1) * (number + days) + (arm == 2) * (level - 1)
    frame = pd.DataFrame(
        {
            MARKUP: np.where(random.random(rows) < 0.1, np.nan, number),
            FORMULA: np.array([HIDDEN, "$a$ 剂量\x01", LONG])[level],
            LONG: pd.Timestamp("2020-01-01") + pd.to_timedelta(days * 900, "D"),
            "arm": np.array([LONG, HIDDEN, "$b$<i>"])[arm],
            "y": random.normal(0, 0.3, rows) > benefit,
        }
    )
    options = {"minimize": True, "reference": LONG, "cost": {HIDDEN: 0.01}}
    return fit(frame, **CHEAP, **options, propensity="estimate")._fitted.record


@pytest.fixture(scope="module")
def awkward_page(awkward):
    with warnings.catch_warnings():
        # Matplotlib only warns when it cannot lay a plot out.
        warnings.simplefilter("error", UserWarning)
        return render_page(awkward, None)


def test_the_first_screen_gives_the_verdict_the_gain_and_who_gets_what(record, page):
    first = words(page, "answer")
    assert "Personalize: the rule beats every single arm." in first
    assert f"It gains {rounding.interval(record.summary.estimates.gain)}" in first
    assert f"Arm 1 {record.summary.shares['1']:.1%}" in first
    assert re.search(r"If x1 <= \S+: arm 0 .* Otherwise: arm 1", first)
    assert "declared randomized. The results hold only if it was." in first
    assert "Predicted benefit" in drawn(page)


def test_no_single_patients_value_is_shown(record, page):
    assert {98765, 4321} <= {feature.high for feature in record.schema.features}
    assert not re.search("98,?765|4,?321", words(page) + " ".join(drawn(page)))


def test_no_gain_does_not_read_as_advice(record):
    changes = {"verdict": "single-arm", "gain": interval(0.1, 0.1), "best_arm": "1"}
    changes["best_arm_gain_over"] = {"0": interval(1, 0.1)}
    page = page_with(record, **changes)
    first = words(page, "answer")
    assert re.search(
        r"randomized\. Give everyone arm 1\. It gains 1\.00 .* not shown to help", first
    )
    assert AGAINST in first
    assert not re.search("Personalize|Who gets what|If x1", first)
    assert re.search("Not for choosing treatment.*If x1", words(page, "tree"))
    assert words(render_card(changed(record, **changes))).startswith("Give everyone arm 1.")


def test_a_tree_with_no_gain_of_its_own_is_not_offered(record):
    page = page_with(
        record, simple_rule=as_json(record.summary.simple_rule) | {"gain": interval(1, 1)}
    )
    assert "If x1" not in words(page, "answer")
    assert "Not for choosing treatment" in words(page, "tree")


def test_the_tree_is_set_beside_the_full_rules_gain_over_the_same_arm(record):
    changes = {"best_arm": "1", "gain": interval(0.7, 0.3)}
    changes["gain_over"] = {"0": interval(2, 0.1), "1": interval(0.7, 0.1)}
    assert "0.70 (0.50 to 0.90) The tree" in words(page_with(record, **changes), "tree")


def test_warnings_qualify_the_verdict(record):
    leak = [{"code": "imbalance", "message": "It is 'x9'."}]
    page = page_with(record, warnings=leak, ipw_value=None)
    assert re.search("It gains.*Read the warnings.*It is 'x9'", words(page, "answer"))
    assert "rests on the outcome models alone" in words(page, "value")
    assert "It is 'x9'" in words(render_card(changed(record, warnings=leak)))


def test_a_grave_warning_opens_the_page_unless_it_was_accepted(record):
    leak = {"warnings": [{"code": "possible-leak", "message": "It is 'x9'."}]}
    first = words(page_with(record, **leak, verdict="single-arm"), "answer")
    assert re.search(
        r"randomized\. Do not trust this run \(possible-leak\). It is 'x9'.*--accept", first
    )
    assert not re.search("has the best estimate|Who gets what", first)
    assert words(render_card(changed(record, **leak))).startswith("Do not trust")
    accepted = words(page_with(record, **leak, accepted=["possible-leak"]), "answer")
    assert re.search(r"Personalize.*possible-leak, accepted", accepted)


def test_a_gain_that_was_overruled_is_explained(record):
    assert "cannot be trusted" in decision.grounds(changed(record, verdict="single-arm"))[1]
    gains = {"0": interval(1, 0.1), "1": interval(1, 1)}
    overruled = changed(record, verdict="single-arm", gain_over=gains)
    assert "not shown to beat arm 1" in decision.grounds(overruled)[1]


@pytest.mark.parametrize(
    ("best", "effects", "minimize", "cost", "text"),
    [
        ("B", {"B": 5}, False, 0, r"Give everyone arm B. It gains 5.0 \(3.0 to 7.0\) over arm A.$"),
        ("B", {"B": -5}, True, 1, r"Give everyone arm B. .*4.0 \(2.0 to 6.0\) .* net of costs.$"),
        ("A", {"B": 5}, False, 9, r"Give everyone arm A. .*4.0 \(2.0 to 6.0\) over arm B, net"),
        ("B", {"B": 1}, False, 0, "No arm was shown to be better. Arm B has the best estimate"),
        ("A", {"B": 5, "C": 1}, True, 0, "No arm .* the best.*arm C, which may.* does beat arm B"),
        ("B", {"B": 5, "C": 2}, False, 0, r"No arm .* the best.*\(-1.0 to 7.0\) over arm C"),
    ],
)
def test_the_best_arm_of_an_older_model_is_claimed_no_further_than_shown(
    record, best, effects, minimize, cost, text
):
    summary = changed(
        record,
        verdict="single-arm",
        best_arm=best,
        best_arm_gain_over=None,
        reference="A",
        effects={arm: interval(effect, 1) for arm, effect in effects.items()},
        outcome=as_json(record.summary.data.outcome) | {"minimize": minimize},
        costs={"A": 0, "B": cost, "C": 0},
    )
    assert re.match(text, f"{decision.headline(summary)} {decision.grounds(summary)[0]}")


def test_a_chance_is_shown_in_points_with_the_number_needed_to_treat(record):
    summary = changed(
        record,
        outcome=as_json(record.summary.data.outcome) | {"positive": "yes"},
        gain=interval(0.013, 0.004),
        value=interval(0.182, 0.004),
    )
    text = describe(summary)
    assert "1.30 percentage points (0.50 to 2.10)" in text
    assert "number needed to treat by the rule is 77 (48 to 200)" in text
    assert "18.20% (17.40 to 19.00)" in text


@pytest.fixture(scope="module")
def asked():
    frame = trial(600).assign(site=["tiny"] * 9 + ["north", "south", "east"] * 197, old=1)
    return fit(frame, **CHEAP, subgroups="site,x1", versus="old")._fitted.record


def test_subgroups_rivals_and_budgets_are_shown_but_no_small_group(asked):
    page = render_page(asked, None)
    assert "over the rule in old" in words(page, "answer")
    assert re.search(
        r"All patients.*By site.*not shown to differ.*north.* 197 .*By x1.*differ \(p <",
        words(page.replace("</td>", " </td>"), "subgroups"),
    )
    assert "100%" in words(page, "budget")
    assert "Over the rule in" in drawn(page)
    assert "tiny" not in page + " ".join(drawn(page))
    assert len(describe(asked.summary).splitlines()) <= 24


def test_labels_replace_names_everywhere_and_stay_text(asked):
    texts = {"x1": MARKUP, "1": FORMULA, "0": "1", "y": "Weight", "site": "Clinic", "old": "ESC"}
    page = render_page(labelled(asked, texts), None)
    first = words(page, "answer")
    assert re.search(
        f"If {re.escape(MARKUP)} <= \\S+: arm 1 .*Otherwise: arm {re.escape(FORMULA)}", first
    )
    assert "mean Weight" in first
    assert "<img src=x" not in page
    shown = words(page[page.index('id="value"') : page.index('id="provenance"')]) + " ".join(
        drawn(page)
    )
    assert not re.search(r"\b(x1|[Aa]rm 0|site|old)\b", shown)


@pytest.mark.parametrize(
    ("texts", "message"),
    [({"sit": "A"}, "Did you mean 'site'"), ({"0": "1"}, "both be '1'"), ({"x1": " "}, "no text")],
)
def test_bad_labels_are_refused(asked, texts, message):
    with pytest.raises(InputError, match=message):
        labelled(asked, texts)


def test_an_untested_rule_with_no_drivers_claims_nothing():
    record = fit(trial(100), method="owl-rbf")._fitted.record
    page = render_page(record, None)
    for text in (words(page, "answer"), words(render_card(record.summary))):
        assert re.search("Not validated.*Do not choose treatment", text)
        assert "gain" not in text
    assert "cannot be split" in words(page, "drivers")
    assert "There was no search" in words(page, "search")


def test_a_margin_is_not_shown_as_a_predicted_benefit(record):
    page = render_page(replace(record, summary=changed(record, score_kind="margin")), None)
    assert "Score group, lowest to highest" in drawn(page)
    assert "predicted benefit" not in (words(page) + " ".join(drawn(page))).lower()
    assert "not in the outcome's units" in words(page, "drivers")


def test_direction_units_and_costs_are_stated(awkward_page):
    assert re.search(
        r"gain is a fall in the chance of y = true, net of costs",
        words(awkward_page, "answer"),
        re.I,
    )
    assert "(lower is better), before costs" in words(awkward_page, "value")
    assert "← Lower is better" in drawn(awkward_page)
    assert "unmeasured confounder" in words(awkward_page, "answer")


def test_a_survival_gain_is_in_time(record):
    page = page_with(record, outcome=as_json(record.summary.data.outcome) | {"horizon": 365.0})
    assert re.search("event-free time up to 365.*left follow-up early", words(page, "answer"))


def test_names_stay_text(awkward, awkward_page):
    card = render_card(awkward.summary)
    for markup in (awkward_page, card):
        assert not re.search("<img src=x|<i>", markup)
        assert all(name in words(markup) for name in (MARKUP, FORMULA, "$b$<i>"))
    assert "mathjax_ignore" in card
    with canvas.page_style():
        plots = drivers.plot_drivers(awkward.summary)
    lines = drawn(" ".join(plot.image for plot in plots))
    assert {MARKUP, FORMULA, HIDDEN, f"Arm {HIDDEN}", "Arm $b$<i>", "$a$ 剂量"} <= set(lines)
    assert "…" + LONG[-18:] in lines


def test_chances_that_were_never_given_are_not_plotted():
    frame = trial(300).assign(arm=np.arange(300) % 3, p=1 / 3)
    record = fit(frame, method="q-learning", propensity="column:p")._fitted.record
    assert "Chance of receiving the arm" not in drawn(render_page(record, None))


def test_balance_among_hundreds_of_features_shows_the_worst(record):
    balance = [{"feature": f"f{n}", "before": 1.0, "after": n / 1000} for n in range(500)]
    with canvas.page_style():
        (plot,) = overlap.plot_balance(
            changed(record, diagnostics=as_json(record.summary.diagnostics) | {"balance": balance}),
            [],
        )
    assert [row[0] for row in plot.table[1:]] == [f"f{n}" for n in range(499, 487, -1)]
    assert "worst 12 of 500" in plot.note


def test_the_search_is_ranked_in_the_outcomes_direction(awkward):
    tried = [Tried({"depth": n, "bins": 64}, v) for n, v in enumerate([0.5, 0.2, None, 0.3])]
    with canvas.page_style():
        (plot,) = search.plot_search(changed(awkward, params={"depth": 1, "bins": 64}), tried)
    assert plot.table == [["depth", "Value"], ["1", "0.2"], ["3", "0.3"], ["0", "0.5"]]


@pytest.mark.slow
def test_the_card_does_not_import_matplotlib():
    code = "import sys, itr_dask.report.templating; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_command_reports_on_a_model(itr, tmp_path):
    fit(trial(200), method="q-learning").save(tmp_path / "model")
    call = ("report", tmp_path / "model", "--out", tmp_path / "report.html")
    assert itr(*call, "--label", "arm=Dose >= 5", cluster=False).code == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert re.search("rule for Dose >= 5 .* 200 rows", words(page, "answer"))
    assert 'id="registry"' not in page
    assert "--overwrite" in itr(*call, cluster=False).refusal


@pytest.fixture(scope="module")
def registry(tmp_path_factory):
    """Its second version was not promoted."""
    path = str(tmp_path_factory.mktemp("report") / "registry")
    options = ROLES | CHEAP | {"propensity": "randomized", "data": "-", "registry": path}
    for rows, exclude in ((300, []), (400, ["x1"])):
        job = parse(RetrainJob, options | {"exclude": exclude})
        table = open_table(trial(rows, seed=rows))
        retrain(LocalRunner(), Registry.at(path, may_be_new=True), table, job)
    return path


def test_the_command_reports_on_a_registrys_current_version(itr, registry, tmp_path):
    out = tmp_path / "report.html"
    assert itr("report", registry, "--out", out, cluster=False).code == 0
    page = out.read_text(encoding="utf-8")
    assert "300 rows · version 1, the current one of 2" in words(page, "answer")
    history = words(page, "registry")
    assert re.search(r"Version 2 Not promoted.*gains -.*Version 1 \(current\) Promoted", history)
    assert history.count("retrain") == 2


def test_another_versions_gain_is_not_put_on_the_scale_of_the_current_outcome(registry, awkward):
    stored = Registry.at(registry)
    listing = list_registry(stored, stored.entries())
    gain = rounding.interval(listing.versions[1].arrival.comparison.difference)
    yes_no = replace(awkward, summary=changed(awkward, drivers=[]))
    assert f"it gains {gain}," in words(render_page(yes_no, listing), "registry")


@pytest.fixture
def phone():
    """A tab of headless Chromium."""
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        pytest.skip("Chromium is not on the PATH. On Debian, .ci/install-browser installs it.")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=path, args=CHROMIUM_FLAGS)
        yield browser.new_page(viewport=PHONE, offline=True)
        browser.close()


@pytest.mark.slow
def test_the_page_fits_a_phone_with_no_errors_or_requests(phone, page, awkward_page, tmp_path):
    messages, requests, run = [], [], phone.evaluate
    phone.on("console", lambda message: messages.append(message.text))
    phone.on("pageerror", lambda error: messages.append(str(error)))
    phone.on("request", lambda request: requests.append(request.url))
    files = {tmp_path / "plain.html": page, tmp_path / "awkward.html": awkward_page}
    for file, content in files.items():
        file.write_text(content, encoding="utf-8")
        phone.goto(file.as_uri())
        run("document.querySelectorAll('details').forEach(each => each.open = true)")
        assert run("document.documentElement.scrollWidth") == PHONE["width"]
        # A plot that failed to load has no width, and one that is shrunk cannot be read.
        scales = run("[...document.images].map(i => i.naturalWidth && i.width / i.naturalWidth)")
        assert len(scales) >= 6
        assert min(scales) > 0.9
        assert run("[...document.images].every(image => image.alt)")
        assert run("document.scripts.length") == 0
    assert messages == []
    assert [url for url in requests if not url.startswith("data:")] == [f.as_uri() for f in files]
