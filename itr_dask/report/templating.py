"""The templates, which escape everything that they are given."""

from jinja2 import Environment, PackageLoader, StrictUndefined

from itr_dask.report import answer, decision, further, regimes, wording
from itr_dask.report.kinds import words_for
from itr_dask.report.scale import Scale
from itr_dask.results import Summary
from itr_dask.results.rounding import interval


def render(template: str, summary: Summary, **values: object) -> str:
    environment = Environment(
        loader=PackageLoader("itr_dask.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    scale = Scale.of(summary.data)
    environment.globals.update(answer=answer, decision=decision, wording=wording, scale=scale)
    environment.globals.update(
        words=words_for(summary), further=further, regimes=regimes, scale_of=Scale.of
    )
    environment.filters.update(outcome=scale.outcome, change=scale.change, zip=zip)
    environment.filters.update(
        interval=interval, percent=wording.percent, thousands="{:,.0f}".format
    )
    return environment.get_template(template).render(values, summary=summary)


def render_card(summary: Summary) -> str:
    """How a rule displays in a notebook."""
    return render("card.html", summary=summary)
