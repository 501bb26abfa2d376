"""Trees as plain values, and random trees."""

import dataclasses

import pytest
from hypothesis import strategies as st

from modeler.errors import ModelError, Source, Span
from modeler.syntax import tree
from modeler.syntax.names import check_names
from modeler.syntax.parser import parse_text

FUNCTIONS = {
    **dict.fromkeys(["exp", "log", "sum", "mean", "sumsq", "trace"], (1, 1)),
    "norm": (1, 2),
    "max": (1, None),
    "dot": (2, 2),
    "ifelse": (3, 3),
}
SETS = ("simplex", "psd")
NOWHERE = Span(Source(""), 0, 0)


def checked(text):
    program = parse_text(text)
    check_names(program, FUNCTIONS, SETS)
    return program


def assert_refused(read, sample, words):
    """The caret must start at the sample's `▸`, and the message's own sentences must hold `words`."""
    with pytest.raises(ModelError) as refusal:
        read(sample.replace("▸", ""))
    error = refusal.value
    assert words in f"{error.cause} {error.note} {error.fix}"
    assert (error.span.start if error.span else -1) == sample.find("▸")
    assert error.fix


def expression(text):
    return parse_text(f"minimize {text}").statements[0].value


def plain(node):
    """Nested tuples without spans, which compare by value; a name or a number stands for itself."""
    if isinstance(node, tree.Name):
        return node.name
    if isinstance(node, tree.Number):
        return node.value
    if isinstance(node, tuple):
        return tuple(map(plain, node))
    if not dataclasses.is_dataclass(node):
        return node
    fields = [getattr(node, field.name) for field in dataclasses.fields(node) if field.name != "span"]
    return (type(node).__name__, *map(plain, fields))


def _nodes(kind, *parts):
    return st.builds(kind, st.just(NOWHERE), *parts)


def _some(strategy, fewest=1, most=2):
    return st.lists(strategy, min_size=fewest, max_size=most).map(tuple)


_names = _nodes(
    tree.Name, st.sampled_from(["x", "A", "e", "inf", "to", "μ", "w_max", "x1", "Sigma", "long_na_me"])
)
_leaves = st.one_of(
    _names,
    _nodes(tree.Number, st.floats(min_value=0) | st.sampled_from([1.0, 2.0, 0.5])),
    _nodes(tree.Text, st.text("a #%\\{}$^_é;'", max_size=3)),
)


def _compound(values):
    relations = st.sampled_from(["==", "!=", "<", "<=", ">", ">="])
    comparisons = _nodes(tree.Compare, _some(relations, 1, 1), _some(values, 2, 2))
    conditions = comparisons
    for _ in range(2):
        joined = _nodes(tree.Logic, st.sampled_from(["and", "or"]), _some(conditions, 2, 2))
        conditions = comparisons | joined | _nodes(tree.Logic, st.just("not"), _some(conditions, 1, 1))
    loops = st.builds(tree.Loops, _some(_names, 1, 1), _some(values, 1, 1), st.none() | conditions)
    functions = st.sampled_from(["exp", "norm", "sumsq", "pos", "ones", "normal_pdf"])
    return st.one_of(
        _nodes(tree.Binary, st.sampled_from(["*", "/", "@", ".*", "./", "^", ".^"]), values, values),
        _nodes(tree.Sum, st.sampled_from([(1, 1), (1, -1)]), _some(values, 2, 2)),
        _nodes(tree.Negate, values),
        _nodes(tree.Transpose, values),
        _nodes(tree.Range, values, values),
        _nodes(tree.Index, values, _some(values | _nodes(tree.Colon))),
        _nodes(tree.Call, functions, _some(values)),
        _nodes(tree.Call, st.just("ifelse"), st.tuples(conditions, values, values)),
        _nodes(tree.Bracket, _some(values)),
        _nodes(tree.Comprehension, values, loops),
        _nodes(tree.Reduction, st.sampled_from(["sum", "max", "mean"]), values, loops),
    )


expressions = st.recursive(_leaves, _compound, max_leaves=12)
