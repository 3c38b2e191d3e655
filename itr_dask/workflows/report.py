"""Write the HTML report of a model or a registry."""

from collections.abc import Sequence
from dataclasses import dataclass

from itr_dask.model import folder
from itr_dask.notices import Notice
from itr_dask.options.jobs import ReportJob
from itr_dask.problems import InputError
from itr_dask.registry.listing import list_registry
from itr_dask.registry.log import Registry
from itr_dask.report.labelling import labelled
from itr_dask.storage import StoragePath
from itr_dask.storage.paths import writing_to


@dataclass(frozen=True)
class Written:
    out: str
    warnings: Sequence[Notice] = ()


def report(job: ReportJob) -> Written:
    # Imported late: Matplotlib is slow to import, and only this command draws.
    from itr_dask.report.page import render_page

    registry, out = Registry(StoragePath.of(job.model)), StoragePath.of(job.out)
    # The log is read once, so the history and the model agree even if a promotion comes between.
    entries = registry.entries()
    shown = (entries[-1].current or entries[-1].latest) if entries else None
    rule = folder.read(registry.folder(shown) if shown else registry.place)
    if not out.name.lower().endswith((".html", ".htm")) or (out.exists() and not out.is_file()):
        raise InputError(f"The report is one HTML file, and '{out}' is not. Give --out FILE.html.")
    out.check_free(job.overwrite)
    listing = list_registry(registry, entries) if entries else None
    page = render_page(labelled(rule.record, job.label), listing)
    with writing_to(out):
        out.write(page.encode())
    return Written(str(out))
