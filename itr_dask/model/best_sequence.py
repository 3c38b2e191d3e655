"""Whom the best fixed sequence is for, at a later decision."""

from dataclasses import replace

from itr_dask.model.manifest import Record
from itr_dask.options.parsing import joined
from itr_dask.policy import Schema


def on_best_sequence(record: Record) -> Schema:
    """The schema for one arm for all. If that arm was shown to be a poor choice after other earlier
    arms than the sequence's, patients who had those are not eligible."""
    stage, schema, sequence = record.stage, record.schema, record.summary.best_sequence
    gain = stage and stage.gains and stage.gains.gain_as_treated
    if not (sequence and gain and gain.low > 0 and record.earlier_treatments):
        return schema
    given = schema.restrictions
    tests, columns = (
        list(filter(None, [given.eligible])),
        {each.name: each for each in given.columns},
    )
    for name, arm in zip(record.earlier_treatments, sequence, strict=False):
        column, label = name.replace("`", "``"), arm.replace("'", "''")
        tests.append(f"`{column}` == '{label}' or `{column}` is missing")
        feature = schema.features[schema.names.index(name)]
        columns.setdefault(name, replace(feature, level_shares=()))
    narrowed = replace(given, eligible=joined(tests, "and"), columns=tuple(columns.values()))
    return replace(schema, restrictions=narrowed)
