"""The report: one HTML page that needs no other file."""

from functools import partial

from itr_dask.model.manifest import Record
from itr_dask.registry.listing import Listing
from itr_dask.report import cohort, provenance
from itr_dask.report.forest import forests
from itr_dask.report.plots import (
    budget,
    canvas,
    doses,
    drivers,
    events,
    harms,
    overlap,
    search,
    targeting,
    value,
)
from itr_dask.report.question import question
from itr_dask.report.templating import render
from itr_dask.results import SMALLEST_GROUP, Summary


def render_page(record: Record, registry: Listing | None, trained: Summary | None = None) -> str:
    """`registry` is given if `record` is its current version, or its latest where none is.
    `trained` is given if the record's summary is that of a new cohort."""
    summary, where = record.summary, record.options.get("where")
    with canvas.page_style():
        plots = _PLOTS[summary.noun](record)
    return render(
        "page.html",
        summary=summary,
        record=record,
        question=question(summary.data, summary.rule.features, record.roles.treatment, where),
        registry=registry,
        trained=trained,
        cohort=cohort,
        forests=partial(forests, summary),
        plots=plots,
        provenance=provenance,
        smallest_group=SMALLEST_GROUP,
    )


def _of_arms(record: Record) -> dict[str, list[canvas.Plot]]:
    summary = record.summary
    return {
        "value": value.plot_values(summary),
        "drivers": drivers.plot_drivers(summary),
        "events": events.plot_events(summary),
        "harms": harms.plot_harms(summary),
        "budget": budget.plot_budget(summary),
        "targeting": targeting.plot_targeting(summary),
        "overlap": overlap.plot_overlap(summary)
        + overlap.plot_balance(summary, record.schema.features),
        "search": search.plot_search(summary, record.search) + search.plot_blend(summary),
    }


def _of_doses(record: Record) -> dict[str, list[canvas.Plot]]:
    summary = record.summary
    plots = {"curve": doses.plot_curve(summary), "doses": doses.plot_doses(summary)}
    return plots | {"drivers": drivers.plot_drivers(summary)}


def _of_regime(record: Record) -> dict[str, list[canvas.Plot]]:
    plots = {"value": value.plot_values(record.summary)}
    for index in range(len(record.summary.stages)):
        own = record.summary.at(index)
        plots[f"drivers {index}"] = drivers.plot_drivers(own)
        plots[f"overlap {index}"] = overlap.plot_overlap(own) + overlap.plot_balance(own, ())
    return plots


_PLOTS = {"arm": _of_arms, "dose": _of_doses, "sequence": _of_regime}
