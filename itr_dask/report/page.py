"""The report: one HTML page that needs no other file."""

from itr_dask.evaluation.subgroups import SMALLEST_GROUP
from itr_dask.model.manifest import Record
from itr_dask.registry.listing import Listing
from itr_dask.report import provenance
from itr_dask.report.plots import (
    budget,
    canvas,
    doses,
    drivers,
    overlap,
    search,
    subgroups,
    targeting,
    value,
)
from itr_dask.report.templating import render


def render_page(record: Record, registry: Listing | None) -> str:
    """`registry` is given if `record` is its current version, or its latest where none is."""
    summary = record.summary
    with canvas.page_style():
        plots = {
            "value": value.plot_values(summary),
            "curve": doses.plot_curve(summary),
            "doses": doses.plot_doses(summary),
            "subgroups": subgroups.plot_subgroups(summary),
            "budget": budget.plot_budget(summary),
            "targeting": targeting.plot_targeting(summary),
            "drivers": drivers.plot_drivers(summary),
            "overlap": overlap.plot_overlap(summary)
            + overlap.plot_balance(summary, record.schema.features),
            "search": search.plot_search(summary, record.search) + search.plot_blend(summary),
        }
    return render(
        "page.html",
        summary=summary,
        record=record,
        registry=registry,
        plots=plots,
        provenance=provenance,
        smallest_group=SMALLEST_GROUP,
    )
