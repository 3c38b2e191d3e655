"""The order in which the help and the manual list a command's options."""

from collections.abc import Iterable
from textwrap import wrap
from typing import Any

from typer.core import TyperCommand

# A newcomer needs the first section, and seldom any other.
FIRST = "Start here"
SECTIONS = {
    FIRST: "treatment outcome out report registry exclude features propensity minimize maximize id",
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
    "Further questions": "subgroups cut versus budget",
    "The method and its testing": """
        method methods param tune folds outer_folds validate repeats margin
    """,
    "Running the job": "scheduler workers checkpoint seed label overwrite mlflow json quiet help",
}
OTHERS = "Options"
# With fewer options, one list is quicker to read.
MANY = 20
HELP_ALL = "--help-all"


def in_sections(names: Iterable[str]) -> dict[str, list[str]]:
    names = list(names)
    if len(names) < MANY:
        return {OTHERS: names}
    found = {title: [n for n in own.split() if n in names] for title, own in SECTIONS.items()}
    found[OTHERS] = [name for name in names if not any(name in own for own in found.values())]
    return {title: own for title, own in found.items() if own}


class SectionedCommand(TyperCommand):
    """With many options, --help explains the first section and only names the rest."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ctx.meta[HELP_ALL] = HELP_ALL in args
        return super().parse_args(ctx, ["--help"] if ctx.meta[HELP_ALL] else args)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        params = {str(each.name): each for each in self.get_params(ctx)}
        arguments = [name for name, each in params.items() if each.param_type_name == "argument"]
        options = in_sections(name for name in params if name not in arguments)
        is_brief, named = FIRST in options and not ctx.meta.get(HELP_ALL), []
        for title, names in ({"Arguments": arguments} | options).items():
            if is_brief and title not in ("Arguments", FIRST):
                named += [params[name].opts[0] for name in names]
            elif records := list(filter(None, (params[n].get_help_record(ctx) for n in names))):
                with formatter.section(title):
                    formatter.write_dl(records)
        if named:
            with formatter.section(f"More, which {HELP_ALL} explains"):
                flags = " ".join(each for each in named if each != "--help")
                lines = wrap(flags, formatter.width - 2, break_on_hyphens=False)
                formatter.write("".join(f"  {line}\n" for line in lines))
