"""A fitted function of the features as formulas. Each mirrors the `predict` of its class."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.policy import Decision, LinearMember, RiskMember, ScaledMember, TreeMember
from itr_dask.policy.decision import Member
from itr_dask.policy.simple import Node
from itr_dask.policy.terms.basis import Basis, Factor
from itr_dask.policy.terms.box import Box, Condition
from itr_dask.policy.terms.design import Design, Term
from itr_dask.policy.terms.levels import Levels
from itr_dask.policy.terms.ramp import Ramp
from itr_dask.policy.terms.shape import ONE, Shape
from itr_dask.policy.trees import Ensemble, Nodes, PlainTrees
from itr_dask.problems import InputError
from itr_dask.sql.dialects import literal
from itr_dask.sql.inputs import Inputs
from itr_dask.sql.query import (
    Query,
    above,
    all_of,
    among,
    any_of,
    at_least,
    case,
    total,
    weighted,
)


@dataclass(frozen=True)
class Models:
    query: Query
    inputs: Inputs

    def decision(self, decision: Decision) -> list[str]:
        """A name for each output."""
        parts = zip(
            map(self.query.dialect.number, decision.intercept),
            *map(self._member, decision.members),
            strict=True,
        )
        return [self.query.let(total(each)) for each in parts]

    def tree(self, node: Node) -> str:
        """The arm of the simple rule."""
        if isinstance(node, int):
            return str(node)
        test, value = node.test, self.inputs.feature(node.test.feature)
        if test.threshold is None:
            passes = among(value, test.levels)
        else:
            passes = f"NOT {above(value, float(np.float32(test.threshold)))}"
        passes = _or_gap(passes, value, test.missing_passes)
        return case([(passes, self.tree(node.yes))], self.tree(node.no))

    def _member(self, member: Member) -> list[str]:
        if isinstance(member, LinearMember):
            return [self._linear(member.design, each) for each in member.weights.T]
        if isinstance(member, TreeMember):
            terms = self._ensemble(member.trees)
        elif isinstance(member, RiskMember):
            by_arm = zip(*map(self._member, member.log_odds), strict=True)
            terms = [self.query.let(expit(total(each))) for each in by_arm]
        elif isinstance(member, ScaledMember):
            (logs,), (low, high) = self.decision(member.log_scale), map(literal, member.bounds)
            scale = self.query.let(f"EXP(LEAST(GREATEST({logs}, {low}), {high}))")
            terms = [self.query.let(f"{scale} * {each}") for each in self.decision(member.shares)]
        else:
            raise InputError(
                "A rule from owl-rbf cannot be exported, since it holds training rows. Use "
                "--simple, or another method."
            )
        return [weighted(terms, each) for each in member.weights.T]

    def _linear(self, design: Design | Basis | Levels, weights: Floats) -> str:
        if isinstance(design, Levels):
            return self._looked_up(design.feature, weights.tolist())
        if isinstance(design, Design):
            return weighted(["1", *map(self._term, design.terms)], weights)
        # All the curves of a feature that multiply the same factor make one curve.
        alike: dict[tuple[int | Factor, Factor], list[tuple[Factor, float]]] = {}
        for (first, second), weight in zip(design.products, weights.tolist(), strict=True):
            own, by = design.shapes[first], design.shapes[second]
            key = own.feature if isinstance(own, Shape) and own != ONE and by == ONE else own
            alike.setdefault((key, by), []).extend([(own, weight)] * bool(weight))
        terms = []
        for (key, by), parts in alike.items():
            if isinstance(key, int) and parts:
                terms.append(self._shape(_summed(parts)))
            else:
                factor = "" if by == ONE else f" * {self._factor(by)}"
                terms += [f"{literal(w)} * {self._factor(own)}{factor}" for own, w in parts]
        return total(terms)

    def _term(self, term: Term) -> str:
        value = self.inputs.feature(term.feature)
        if term.kind == "value":
            return f"COALESCE(({value} - {literal(term.at)}) / {literal(term.scale)}, 0)"
        test = f"{value} IS NULL" if term.kind == "missing" else f"{value} = {term.at:.0f}"
        return case([(test, self.query.dialect.number(1))], "0")

    def _looked_up(self, feature: int, table: Sequence[float]) -> str:
        number = self.query.dialect.number
        entries = [(str(code), number(value)) for code, value in enumerate(table) if value]
        return case(entries, number(0), of=self.inputs.feature(feature))

    def _factor(self, factor: Factor) -> str:
        number = self.query.dialect.number
        if factor == ONE:
            return number(1)
        if isinstance(factor, Shape):
            formula = self._shape(factor)
        elif isinstance(factor, Box):
            inside = all_of(map(self._condition, factor.conditions))
            formula = case([(inside, number(factor.inside))], number(factor.outside))
        elif isinstance(factor, Ramp):
            index = weighted([number(1), *map(self._factor, factor.lines)], factor.weights)
            formula = f"TANH({index}) - {literal(factor.mean)}"
        else:
            formula = self._looked_up(factor.feature, factor.by_level)
        return self.query.let(formula)

    def _shape(self, shape: Shape) -> str:
        value, number = self.inputs.feature(shape.feature), self.query.dialect.number
        curve = self.interpolated(value, shape.knots, shape.values)
        return case([(f"{value} IS NULL", number(shape.if_missing))], curve)

    def interpolated(self, value: str, knots: Sequence[float], values: Sequence[float]) -> str:
        number = self.query.dialect.number
        pieces = [
            f"{literal(start)} + {literal((end - start) / (high - low))} * "
            f"({value} - {literal(low)})"
            for (low, start), (high, end) in pairwise(zip(knots, values, strict=True))
        ]
        return _searched(value, knots, [number(values[0]), *pieces, number(values[-1])])

    def _condition(self, condition: Condition) -> str:
        value = self.inputs.feature(condition.feature)
        edges = [at_least(value, float(np.float32(edge))) for edge in sorted(condition.edges)]
        stretches = [
            all_of([*edges[max(at - 1, 0) : at], *(f"NOT {each}" for each in edges[at : at + 1])])
            for at in range(not condition.at_lowest, len(edges) + 1, 2)
        ]
        return _or_gap(
            all_of([any_of(stretches), f"{value} IS NOT NULL"]), value, condition.if_missing
        )

    def _ensemble(self, ensemble: Ensemble) -> list[str]:
        nodes = PlainTrees(ensemble.to_bytes(), None, frozenset()).nodes
        values = {}
        for own in np.unique(nodes.feature[nodes.children[:, 0] != np.arange(len(nodes.feature))]):
            index = ensemble.columns[own] if ensemble.columns else int(own)
            value = self.inputs.feature(index)
            values[own] = (
                self.query.let(f"NULLIF({value}, 0)") if index in ensemble.sparse else value
            )
        return [
            self.query.let(
                total(
                    self._node(nodes, values, root) for root in nodes.roots[nodes.outputs == output]
                )
            )
            for output in np.unique(nodes.outputs)
        ]

    def _node(self, nodes: Nodes, values: dict[int, str], node: int) -> str:
        left, right = nodes.children[node]
        if left == node:
            return self.query.dialect.number(float(str(nodes.value[node])))
        value = values[nodes.feature[node]]
        if row := nodes.level_row[node]:
            goes_right = among(value, np.flatnonzero(nodes.level_table[row]))
        else:
            goes_right = at_least(value, float(nodes.value[node]))
        # A gap passes no test, so it takes the last branch.
        test, first, last = goes_right, right, left
        if nodes.gap_goes_right[node]:
            test, first, last = (
                f"NOT {goes_right} AND {value} IS NOT NULL" if row else f"NOT {goes_right}",
                left,
                right,
            )
        return case([(test, self._node(nodes, values, first))], self._node(nodes, values, last))


def expit(log_odds: str) -> str:
    """Bounded, since PostgreSQL refuses an underflow."""
    return f"1 / (1 + EXP(LEAST(GREATEST(-({log_odds}), -200), 200)))"


def _or_gap(test: str, value: str, if_missing: bool) -> str:
    return f"({test} OR {value} IS NULL)" if if_missing else test


def _searched(value: str, knots: Sequence[float], pieces: Sequence[str]) -> str:
    """The piece between the knots, found by halving."""
    if len(knots) <= 8:
        tests = (f"{value} < {literal(knot)}" for knot in knots)
        return case(zip(tests, pieces, strict=False), pieces[-1])
    half = len(knots) // 2
    lower = _searched(value, knots[:half], pieces[: half + 1])
    upper = _searched(value, knots[half + 1 :], pieces[half + 1 :])
    return case([(f"{value} < {literal(knots[half])}", lower)], upper)


def _summed(parts: Sequence[tuple[Factor, float]]) -> Shape:
    shapes = [(each, weight) for each, weight in parts if isinstance(each, Shape)]
    knots = sorted({knot for each, _ in shapes for knot in each.knots})
    values = np.sum([w * np.interp(knots, each.knots, each.values) for each, w in shapes], axis=0)
    if_missing = sum(weight * each.if_missing for each, weight in shapes)
    return Shape(shapes[0][0].feature, 2, tuple(knots), tuple(values.tolist()), if_missing)
