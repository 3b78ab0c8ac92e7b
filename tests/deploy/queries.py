"""Holding PromQL to real series. Prometheus itself answers a misspelt name with silence."""

import re

import promql_parser as promql

_TARGET = {"job": "pswsoap", "instance": "node:8080"}


class Series:
    def __init__(self, samples):
        self.own = [{"__name__": sample.name, **sample.labels} for sample in samples]
        self._all = [{**each, **_TARGET} for each in [*self.own, {"__name__": "up"}]]

    def labels_of(self, query):
        """The labels on a query's result. Any metric, label or value that is not real fails."""
        return self._labels(promql.parse(query))

    def _labels(self, node):
        match node:
            case promql.NumberLiteral():
                return set()
            case promql.VectorSelector():
                return self._selected(node)
            case promql.MatrixSelector():
                return self._selected(node.vector_selector)
            case promql.ParenExpr():
                return self._labels(node.expr)
            case promql.Call() if node.func.name == "histogram_quantile":
                labels = self._labels(node.args[1])
                return labels - _among(["le"], labels)
            case promql.Call():
                return set().union(*map(self._labels, node.args))
            case promql.AggregateExpr():
                return _among(
                    node.modifier.labels if node.modifier else [], self._labels(node.expr)
                )
            case promql.BinaryExpr():
                return self._joined(node)
        raise NotImplementedError(node)

    def _joined(self, node):
        left, right = self._labels(node.lhs), self._labels(node.rhs)
        if node.modifier and node.modifier.matching:
            _among(node.modifier.matching.labels, left & right)
        elif left and right:
            assert left == right, f"the two sides never match in {node}"
        return left or right

    def _selected(self, selector):
        found = [each for each in self._all if each["__name__"] == selector.name]
        assert found, f"there is no metric {selector.name}"
        for matcher in selector.matchers.matchers:
            _among([matcher.name], found[0].keys())
            is_pattern = matcher.op in (promql.MatchOp.Re, promql.MatchOp.NotRe)
            for pattern in matcher.value.split("|") if is_pattern else [re.escape(matcher.value)]:
                values = (each[matcher.name] for each in found)
                assert any(re.fullmatch(pattern, each) for each in values), f"there is no {pattern}"
        return found[0].keys() - {"__name__"}


def _among(labels, known):
    assert set(labels) <= known, f"there is no label {set(labels) - known}"
    return set(labels)
