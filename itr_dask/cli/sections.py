"""The order in which the help and the manual list a command's options."""

from collections.abc import Iterable
from typing import Any

from typer.core import TyperCommand

# A newcomer needs the first section, and seldom any other.
SECTIONS = {
    "Start here": "treatment outcome out registry exclude features propensity minimize maximize id",
    "Reading the data": "where sheet date_order missing categorical sample",
    "The question": "adjust eligible forbid also limit negative_control estimand dry_run",
    "The treatment": "reference cost then dose dose_range dose_step",
    "The outcome": """
        positive missing_outcome event censored event_codes competing horizon measure
    """,
    "The study's design": """
        cluster weight strata instrument entry landmark treated_at origin exposure prevalence
        clip trim accept
    """,
    "Further questions": "subgroups versus budget",
    "The method and its testing": """
        method methods param tune folds outer_folds validate repeats margin
    """,
    "Running the job": "scheduler workers checkpoint seed overwrite mlflow json quiet help",
}
OTHERS = "Options"
# With fewer options, one list is quicker to read.
MANY = 20


def in_sections(names: Iterable[str]) -> dict[str, list[str]]:
    names = list(names)
    if len(names) < MANY:
        return {OTHERS: names}
    found = {title: [n for n in own.split() if n in names] for title, own in SECTIONS.items()}
    found[OTHERS] = [name for name in names if not any(name in own for own in found.values())]
    return {title: own for title, own in found.items() if own}


class SectionedCommand(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        params = {str(each.name): each for each in self.get_params(ctx)}
        arguments = [name for name, each in params.items() if each.param_type_name == "argument"]
        options = in_sections(name for name in params if name not in arguments)
        for title, names in ({"Arguments": arguments} | options).items():
            if records := list(filter(None, (params[n].get_help_record(ctx) for n in names))):
                with formatter.section(title):
                    formatter.write_dl(records)
