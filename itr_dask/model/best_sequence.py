"""Whom the best fixed sequence is for, at a later decision."""

from dataclasses import replace

from itr_dask.model.manifest import Record
from itr_dask.options.parsing import joined
from itr_dask.policy import Schema


def on_best_sequence(record: Record) -> Schema:
    """The schema for one arm for all. If that arm was shown to be a poor choice after other earlier
    arms than the sequence's, patients who had those are not eligible."""
    stage, schema = record.stage, record.schema
    if not (
        stage and stage.gains and stage.gains.gain_as_treated.low > 0 and record.earlier_treatments
    ):
        return schema
    given = schema.restrictions
    tests, columns = (
        list(filter(None, [given.eligible])),
        {each.name: each for each in given.columns},
    )
    for name, earlier in zip(record.earlier_treatments, record.summary.stages, strict=False):
        assert earlier.gains
        column = _quoted(name, "`")
        arms = (f"{column} == {_quoted(arm)}" for arm in earlier.gains.sequence_arms)
        tests.append(" or ".join([*arms, f"{column} is missing"]))
        feature = schema.features[schema.names.index(name)]
        columns.setdefault(name, replace(feature, level_shares=()))
    narrowed = replace(given, eligible=joined(tests, "and"), columns=tuple(columns.values()))
    return replace(schema, restrictions=narrowed)


def _quoted(text: str, mark: str = "'") -> str:
    """In the language of --where."""
    return mark + text.replace(mark, 2 * mark) + mark
