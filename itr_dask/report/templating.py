"""The templates, which escape everything that they are given."""

from jinja2 import Environment, PackageLoader, StrictUndefined

from itr_dask.model.summary import Summary
from itr_dask.report import answer, wording


def render(template: str, **values: object) -> str:
    environment = Environment(
        loader=PackageLoader("itr_dask.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(answer=answer, wording=wording)
    environment.filters.update(
        interval=wording.interval, percent=wording.percent, thousands="{:,.0f}".format, zip=zip
    )
    return environment.get_template(template).render(values)


def render_card(summary: Summary) -> str:
    """How a rule displays in a notebook."""
    return render("card.html", summary=summary)
