"""Write the HTML report of a model or a registry."""

from typing import Any

from itr_dask.jobs import ReportJob
from itr_dask.model.rule import load
from itr_dask.problems import InputError
from itr_dask.registry.log import Registry
from itr_dask.storage import Place


def report(job: ReportJob) -> dict[str, Any]:
    # Imported late: Matplotlib is slow to import, and only this command draws.
    from itr_dask.report.page import render_page

    rule, registry, out = load(job.model), Registry(Place.of(job.model)), Place.of(job.out)
    if not out.name.lower().endswith((".html", ".htm")) or (out.exists() and not out.is_file()):
        raise InputError(f"The report is one HTML file, and '{out}' is not. Give --out FILE.html.")
    out.check_free(job.overwrite)
    out.write(
        render_page(rule._record, registry.describe() if registry.exists() else None).encode()
    )
    return {"out": str(out), "warnings": []}
