"""What the readers of whole files share."""

import io
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from itr_dask.notices import Notice
from itr_dask.problems import InputError, quoted, suggestion
from itr_dask.tables.files import File
from itr_dask.tables.frames import FrameSource
from itr_dask.tables.views import ValueLabels

LARGEST_BYTES = 2**30
DAY = 86_400


@contextmanager
def whole(file: File, package: str) -> Iterator[io.BytesIO]:
    if file.size > LARGEST_BYTES:
        raise InputError(
            f"'{file.name}' is too large to read as {package} file, which cannot be split among "
            "workers. Export it as Parquet or CSV."
        )
    with file.open() as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.PerformanceWarning)
        content = io.BytesIO(stream.read())
        try:
            yield content
        except InputError:
            raise
        except Exception as error:  # On a damaged file these readers fail in any way.
            cause = str(error).strip().rstrip(".")[:200] or type(error).__name__
            raise InputError(
                f"'{file.name}' cannot be read as {package} file: {cause}. "
                "Export it again, or as Parquet or CSV."
            ) from None


def choose_sheet(
    file: File, sizes: Mapping[str, int], wanted: str | None
) -> tuple[str, list[Notice]]:
    """`sizes` has the cells of each table in the file, and zero for a hidden one."""
    if wanted is not None:
        alike = [name for name in sizes if name.strip().casefold() == wanted.strip().casefold()]
        if wanted not in sizes and len(alike) != 1:
            raise InputError(
                f"'{file.name}' has no table '{wanted}' for --sheet. {suggestion(wanted, sizes)}"
            )
        return wanted if wanted in sizes else alike[0], []
    # Cover notes and codebooks are smaller.
    filled = sorted((name for name in sizes if sizes[name]), key=lambda name: -sizes[name])
    if not filled:
        raise InputError(f"'{file.name}' is empty, or shows no table. Export the data again.")
    message = f"Read the largest table, '{filled[0]}', and not {quoted(filled[1:])}. See --sheet."
    return filled[0], [Notice("sheets-skipped", message)] if filled[1:] else []


def microseconds(seconds: Any, kind: str) -> Any:
    """`kind` is datetime64, from 1970, or timedelta64. Infinity becomes a gap."""
    micros = np.asarray(seconds, dtype=float) * 1e6
    return np.where(np.abs(micros) < 2.0**63, micros.round(), np.nan).astype(f"{kind}[us]")


def labelled_source(frame: pd.DataFrame, labels: Mapping[str, ValueLabels]) -> FrameSource:
    """A number is a category only if each of its values has a label."""
    source = FrameSource(frame)
    source.value_labels = {
        name: texts for name, texts in labels.items() if source.kinds.get(name) == "number"
    }
    source.categories = {
        name
        for name, texts in source.value_labels.items()
        if frame[name].dropna().isin(list(texts)).all()
    }
    return source
