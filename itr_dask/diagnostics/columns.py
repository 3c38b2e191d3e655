"""Every column of the file, on a sample of the cohort's rows, and what its name suggests."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block
from itr_dask.diagnostics.check import Evidence
from itr_dask.intake.row_sample import RowSample
from itr_dask.intake.side_sample import ROW
from itr_dask.notices import declare
from itr_dask.policy import Feature
from itr_dask.values import labels
from itr_dask.values.labels import words_of

# Several checks share these: the rows show a design that was not declared, or only hint at one.
UNDECLARED_DESIGN = declare("undeclared-design", "grave")
CHECK_DESIGN = "check-design"

# These are matched against a name's words, joined by spaces.
TIME_NAME = re.compile(
    r"time\b|\b(days|weeks|months|years|yrs|hours|duration|tenure|surv(ival)?|follow\w*|fu|exposure"
    r"|os|pfs|dfs|rfs|tte|aval|py|pyrs?|t|at risk)\b"
)
AMOUNT_NAME = re.compile(
    r"\b(spen[dt]\w*|amount|revenue|sales|purchase|paid|payment|cost|charge|claim|donat\w+|earning"
    r"|order|basket|visits|admissions|clicks)s?\b"
)


@dataclass(frozen=True)
class Column:
    name: str
    kind: str
    # Dates as days, and text as codes. NaN for a gap.
    values: Floats
    # Whether the models adjust for it.
    is_used: bool
    # Of text, if there are few.
    levels: Sequence[str] = ()

    @staticmethod
    def of(sample: RowSample, name: str) -> "Column":
        column, is_text = sample.frame[name], sample.is_text(name)
        kind = "category" if is_text else "time" if column.dtype.kind == "M" else "number"
        found = labels.count(column.head(2_000)) if is_text else {}
        values = sample.values(name)
        values = np.where(np.isfinite(values), values, np.nan)
        return Column(name, kind, values, False, list(found) if len(found) < 10 else ())

    @staticmethod
    def of_feature(feature: Feature, values: Floats) -> "Column":
        values = values.astype(float) + feature.offset
        return Column(feature.name, feature.kind, values, True, feature.levels[:10])

    def is_named(self, pattern: re.Pattern[str]) -> bool:
        return bool(pattern.search(words_of(self.name)))

    @property
    def present(self) -> Floats:
        return np.asarray(self.values[~np.isnan(self.values)])

    @property
    def flag(self) -> Floats | None:
        """As 0 and 1, if it has two values and hardly any gaps."""
        present = self.present
        if self.kind == "time" or len(present) < max(0.95 * len(self.values), 1):
            return None
        low, high = present.min(), present.max()
        is_flag = low < high and ((present == low) | (present == high)).all()
        return 1.0 * (self.values == high) if is_flag else None


@dataclass(frozen=True)
class Columns:
    """In the order of the file. The features come first."""

    block: Block
    columns: list[Column]
    # The same rows as they were read, with the columns that have a role.
    read: RowSample


def all_columns(evidence: Evidence) -> Columns:
    side, info = evidence.study.side, evidence.info
    places = side.rows.values(ROW)[: info.effort.check_values // max(len(info.features), 1)]
    wanted = np.sort(places[places >= 0]).astype(int)
    parts = evidence.cohort.blocks.map(lambda block: block[np.isin(block.row, wanted)]).collect()
    block = Block.join(parts)
    block = block[np.argsort(block.row)]
    order = np.argsort(places)
    read = side.rows.taken(order[np.searchsorted(places[order], block.row)])
    features = map(Column.of_feature, info.features, block.x.T)
    return Columns(block, [*features, *(Column.of(read, name) for name in side.names)], read)
