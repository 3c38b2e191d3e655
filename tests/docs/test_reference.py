import re
import runpy
from dataclasses import fields
from pathlib import Path

from itr_dask.cli.sections import OTHERS, in_sections
from itr_dask.options.jobs import JOBS

DOCS = Path(__file__).parents[2] / "docs"


def test_the_references_are_those_of_the_code():
    for name, text in runpy.run_path(str(DOCS / "make_reference.py"))["pages"]().items():
        assert (DOCS / "reference" / name).read_text() == text, "Run make docs."


def test_the_help_of_train_fits_a_screen_and_names_what_help_all_explains(itr):
    brief, whole = (itr("train", flag, cluster=False).out for flag in ("--help", "--help-all"))
    explained = [re.findall(r"^  (--[\w-]+)(?: [^-]\S*)?(?:  |$)", e, re.M) for e in (brief, whole)]
    assert explained[0][:4] == ["--treatment", "--outcome", "--out", "--exclude"]
    assert len(explained[0]) < 10
    assert len(brief.splitlines()) <= 40
    assert len(explained[1]) > 50
    assert set(explained[1]) - {"--help"} <= set(brief.split())


def test_every_option_of_a_long_command_has_a_section():
    for name in ("train", "retrain", "compare", "evaluate"):
        options = [f.name for f in fields(JOBS[name]) if f.name not in JOBS[name].arguments]
        assert OTHERS not in in_sections(options)
