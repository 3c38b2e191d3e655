"""Write the HTML report of a model or a registry."""

from typing import Any

from itr_dask.jobs import ReportJob
from itr_dask.model import folder
from itr_dask.problems import InputError
from itr_dask.registry.log import Registry
from itr_dask.storage import Place


def report(job: ReportJob) -> dict[str, Any]:
    # Imported late: Matplotlib is slow to import, and only this command draws.
    from itr_dask.report.page import render_page

    registry, out = Registry(Place.of(job.model)), Place.of(job.out)
    # The log is read once, so the history and the model agree even if a promotion comes between.
    entries = registry.entries()
    record, _ = folder.read(registry.folder(entries[-1].current) if entries else registry.place)
    if not out.name.lower().endswith((".html", ".htm")) or (out.exists() and not out.is_file()):
        raise InputError(f"The report is one HTML file, and '{out}' is not. Give --out FILE.html.")
    out.check_free(job.overwrite)
    out.write(render_page(record, registry.describe(entries) if entries else None).encode())
    return {"out": str(out), "warnings": []}
