"""One type for each column, from files that may disagree."""

import pyarrow as pa

from itr_dask.notices import Notice
from itr_dask.problems import quoted
from itr_dask.tables.columns import TypedColumn, duration_notices, kind_of
from itr_dask.tables.files import File
from itr_dask.tables.parquet.footers import Footer
from itr_dask.tables.source import unique


def unify(files: list[File], footers: list[Footer]) -> tuple[dict[str, TypedColumn], list[Notice]]:
    # A file of no rows often has types that its writer made up.
    filled = {
        file.name: footer
        for file, footer in zip(files, footers, strict=True)
        if sum(footer.group_rows)
    } or {files[0].name: footers[0]}
    columns, notices = {}, []
    for name in unique(name for footer in filled.values() for name in footer.fields):
        holders = [footer for footer in filled.values() if name in footer.fields]
        with_values = [footer for footer in holders if name not in footer.all_null]
        stored = list(dict.fromkeys(footer.fields[name] for footer in with_values or holders))
        columns[name] = TypedColumn(
            _common_type(stored),
            has_gaps=len(with_values) < len(filled) or any(name in f.with_gaps for f in holders),
            categorical=any(name in footer.categorical for footer in with_values),
            all_missing=not with_values,
        )
        if len(holders) < len(filled) and name not in files[0].keys:
            lacking = [file for file, footer in filled.items() if name not in footer.fields]
            message = f"Column '{name}' counts as missing in {quoted(lacking, 2)}, which lack it."
            notices.append(Notice("column-absent", message, [name]))
        if with_values and len({kind_of(one) for one in stored}) > 1:
            message = (
                f"Column '{name}' is stored as {quoted(stored)} in different files, "
                f"and is read as {columns[name].kind}."
            )
            notices.append(Notice("mixed-types", message, [name]))
    durations = [name for name, column in columns.items() if pa.types.is_duration(column.type)]
    return columns, notices + duration_notices(durations)


def _common_type(stored: list[pa.DataType]) -> pa.DataType:
    if len(stored) == 1:
        return stored[0]
    if nested := [one for one in stored if pa.types.is_nested(one)]:
        return nested[0]
    kinds = {kind_of(one) for one in stored}
    if kinds == {"time"}:
        zones = {getattr(one, "tz", None) for one in stored}
        return pa.timestamp("us", zones.pop() if len(zones) == 1 else "UTC")
    if kinds == {"boolean", "number"}:
        stored = [pa.int8() if pa.types.is_boolean(one) else one for one in stored]
    try:
        schemas = [pa.schema({"column": one}) for one in stored]
        return pa.unify_schemas(schemas, promote_options="permissive").field(0).type
    except (pa.ArrowTypeError, pa.ArrowInvalid):
        return pa.large_string()
