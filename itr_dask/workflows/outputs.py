"""Write partitions, in order and on the workers, as a Parquet folder or one CSV file."""

import io
import os
import re
import shutil
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

import dask
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from itr_dask.engine import ClusterRunner, Runner, total_of_tasks
from itr_dask.engine.preflight import require_visible
from itr_dask.problems import InputError, quoted
from itr_dask.storage import Output, StoragePath
from itr_dask.storage.paths import writing_to
from itr_dask.storage.sealed import DamagedError, pickled, read_sealed, seal, write_sealed
from itr_dask.values.labels import is_number

T = TypeVar("T")
_OUTPUT_FILE = re.compile(r".*\.parquet|_SUCCESS|_(common_)?metadata|\..*\.crc|\.DS_Store")


def check_output(path: str, inputs: Sequence[str] = ()) -> StoragePath:
    """Refuse to replace anything but an earlier output."""
    place = StoragePath.of(path)
    for given in map(StoragePath.of, inputs):
        # Only a glob on the same kind of store is looked up: the ? of a signed URL is none.
        for source in given.matches() if type(given.fs) is type(place.fs) else ():
            if place.contains(source) or source.contains(place):
                raise InputError(
                    f"The output '{place}' would replace or join the input '{source}'. "
                    "Choose another path."
                )
    if place.is_local and os.path.ismount(place.path):
        raise InputError(
            f"'{place}' is a mount point, which cannot be replaced. Give a folder in it."
        )
    if not place.parent.path:
        raise InputError(f"'{place}' is a bucket, which cannot be replaced. Give a folder in it.")
    with writing_to(place):
        other_kind = place.exists() and place.is_file() != _is_csv(place)
        names = place.names(hidden=True)
    if other_kind:
        kinds = ("a folder", "a CSV file") if _is_csv(place) else ("a file", "a Parquet folder")
        raise InputError(f"'{place}' is {kinds[0]}, but the output is {kinds[1]}. Choose another.")
    if foreign := [name for name in names if not _OUTPUT_FILE.fullmatch(name)]:
        raise InputError(
            f"'{place}' holds other things than Parquet files, such as {quoted(foreign, 3)}, so "
            "it will not be replaced. Choose another path."
        )
    return place


def draft_partitions(
    runner: Runner,
    sources: Sequence[Any],
    make: Callable[[Any], tuple[pd.DataFrame, T]],
    output: Output,
) -> tuple[T, int, Callable[[], None]]:
    """`make` turns a source into rows and a tally. Returns the sum of the tallies, the number of
    parts that an earlier run had finished, and what publishes the rows."""
    as_csv, draft = _is_csv(output.place), output.draft
    digits = max(5, len(str(len(sources))))
    draft.make_folder()
    if isinstance(runner, ClusterRunner):
        require_visible(runner.client, output.claim.hidden("claim"))
    parts = [draft / f"part-{index:0{digits}}.parquet" for index in range(len(sources))]
    write = partial(_write_part, make, output.receipts, as_csv)
    tasks = [
        dask.delayed(partial(write, part, part is parts[0]))(source)
        for part, source in zip(parts, sources, strict=True)
    ]
    tally, found = total_of_tasks(runner, tasks)
    return tally, found, partial(_publish, output, parts)


def _publish(output: Output, parts: list[StoragePath]) -> None:
    if _is_csv(output.place):
        output.publish_file(_joined(parts, output.claim.hidden("joined")))
    else:
        output.publish_folder([part.name for part in parts])


def _is_csv(place: StoragePath) -> bool:
    return place.path.lower().endswith(".csv")


def _write_part(
    make: Callable[[Any], tuple[pd.DataFrame, T]],
    receipts: StoragePath | None,
    as_csv: bool,
    part: StoragePath,
    first: bool,
    source: Any,
) -> tuple[T, int]:
    """A receipt holds the part's tally, and is sealed with the part's content."""
    if receipts:
        with suppress(FileNotFoundError, DamagedError):
            return read_sealed(receipts / part.name, seal(part.name, part.read()))[0], 1
    frame, tally = make(source)
    content = _as_csv(frame, first) if as_csv else _as_parquet(frame)
    with part.open("wb") as file:
        file.write(content)
    if receipts:
        write_sealed(receipts / part.name, seal(part.name, content), pickled(tally))
    return tally, 0


def _as_csv(frame: pd.DataFrame, header: bool) -> bytes:
    _defused(frame).to_csv(lines := _UnixLines(), index=False, header=header, lineterminator="\r\n")
    return lines.getvalue().encode()


def _as_parquet(frame: pd.DataFrame) -> bytes:
    pq.write_table(_arrow_table(frame), file := io.BytesIO(), use_dictionary=_text_columns(frame))
    return file.getvalue()


def _text_columns(frame: pd.DataFrame) -> list[str]:
    return [name for name, dtype in frame.dtypes.items() if dtype.kind == "O"]


def _arrow_table(frame: pd.DataFrame) -> pa.Table:
    table = pa.Table.from_pandas(frame, preserve_index=False)
    # The width of category codes depends on the partition, and readers want one schema.
    fields = [
        field.with_type(pa.dictionary(pa.int32(), field.type.value_type, field.type.ordered))
        if pa.types.is_dictionary(field.type)
        else field
        for field in table.schema
    ]
    return table.cast(pa.schema(fields, table.schema.metadata))


def _joined(parts: list[StoragePath], whole: StoragePath) -> StoragePath:
    with whole.open("wb") as target:
        for part in parts:
            with part.open("rb") as piece:
                shutil.copyfileobj(piece, target)
            if part.is_local:
                part.remove()  # So that the disk need not hold the rows twice.
    return whole


class _UnixLines(io.StringIO):
    """Python's CSV writer quotes a carriage return only if its rows end in one. It writes each
    row in one call, so that end can be changed here."""

    def write(self, row: str, /) -> int:
        return super().write(row.removesuffix("\r\n") + "\n")


def _defused(frame: pd.DataFrame) -> pd.DataFrame:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    safe = frame.copy(deep=False)
    for name in _text_columns(frame):
        safe[name] = frame[name].astype(object).map(_defuse, na_action="ignore")
    return safe.rename(columns=_defuse)


def _defuse(value: object) -> object:
    if not isinstance(value, str):
        return value
    risky = value.startswith(("\t", "\r")) or value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if risky and not is_number(value) else value
