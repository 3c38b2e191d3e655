"""The simple rule of a model, in a form that can be applied."""

from itr_dask.model.manifest import Record
from itr_dask.policy import Schema
from itr_dask.policy.simple import Node, Split, Test
from itr_dask.problems import InputError
from itr_dask.results.explanations import Branch, Leaf


def simple_tree(record: Record) -> Node:
    if record.simple_tree is not None:
        return record.simple_tree
    if not (simple := record.summary.simple_rule):
        why = "none keeps within --limit" if record.summary.estimates else "it was not validated"
        raise InputError(f"--simple needs a simple rule, but this model has none: {why}.")
    return _from_words(simple.tree, record.schema)


def _from_words(node: Branch | Leaf, schema: Schema) -> Node:
    if isinstance(node, Leaf):
        return schema.arms.labels.index(node.arm)
    if not (test := Test.worded(node.condition, node.feature, schema.features)):
        raise InputError(
            f"--simple cannot be used with this model of an earlier release: '{node.condition}' "
            "can be read in more than one way. Train it again."
        )
    return Split(test, _from_words(node.yes, schema), _from_words(node.no, schema))
