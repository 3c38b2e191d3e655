"""How a fitted rule displays in a notebook."""

from itr_dask.report.templating import render
from itr_dask.report.wording import Summary


def render_card(summary: Summary) -> str:
    return render("card.html", summary=summary)
