import runpy
from dataclasses import fields
from pathlib import Path

from itr_dask.cli.sections import OTHERS, in_sections
from itr_dask.options.jobs import JOBS

DOCS = Path(__file__).parents[2] / "docs"


def test_the_references_are_those_of_the_code():
    for name, text in runpy.run_path(str(DOCS / "make_reference.py"))["pages"]().items():
        assert (DOCS / "reference" / name).read_text() == text, "Run make docs."


def test_the_help_of_train_opens_with_what_a_newcomer_needs(itr):
    text = itr("train", "--help", cluster=False).out
    first = text[text.index("Start here:") : text.index("Reading the data:")]
    flags = [line.split()[0] for line in first.splitlines() if line.startswith("  --")]
    assert flags[:4] == ["--treatment", "--outcome", "--out", "--exclude"]
    assert len(flags) < 10


def test_every_option_of_a_long_command_has_a_section():
    for name in ("train", "retrain", "compare", "evaluate"):
        options = [f.name for f in fields(JOBS[name]) if f.name not in JOBS[name].arguments]
        assert OTHERS not in in_sections(options)
