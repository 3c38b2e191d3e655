"""Choose the reader for a path."""

from itr_dask.problems import InputError, without_credentials
from itr_dask.tables.delta import read_snapshot
from itr_dask.tables.files import File
from itr_dask.tables.listing import PARQUET_SUFFIXES, list_files, locate
from itr_dask.tables.packages import SINGLE, WITH_SHEETS
from itr_dask.tables.parquet import ParquetSource
from itr_dask.tables.source import Source, refuse_sheet
from itr_dask.tables.table_formats import enclosing_snapshot, is_delta_table
from itr_dask.tables.text.source import TextSource


def source_at(location: str, sheet: str | None) -> Source:
    (system, path), name = locate(location), without_credentials(location)
    if is_delta_table(system, path):
        refuse_sheet(sheet)
        return ParquetSource.of_snapshot(read_snapshot(system, path, name), name)
    files, notices = list_files(system, path, location)
    source = _source_for(files, name, sheet)
    source.notices[:0] = notices
    return source


def _source_for(files: list[File], name: str, sheet: str | None) -> Source:
    first = files[0]
    with first.open() as stream:
        is_parquet = stream.read(4) == b"PAR1" or first.suffix in PARQUET_SUFFIXES
    whole = [file for file in files if file.suffix in WITH_SHEETS | SINGLE and not is_parquet]
    if whole and len(files) > 1:
        raise InputError(
            f"'{whole[0].name}' is one of {len(files):,} files, but the files of Excel and of "
            "statistics packages are read one at a time. Name one file, or save them as Parquet."
        )
    if whole and first.suffix in WITH_SHEETS:
        return WITH_SHEETS[first.suffix](first, sheet)
    refuse_sheet(sheet)
    if not is_parquet:
        return SINGLE[first.suffix](first) if whole else TextSource(files)
    snapshot = enclosing_snapshot(files, name)
    return ParquetSource.of_snapshot(snapshot, name) if snapshot else ParquetSource(files)
