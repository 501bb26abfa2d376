"""Members among indices and in conditions, several axes, and joins, against NumPy."""

import numpy as np
import pytest

import modeler
from modeler.binding import ranging
from tests.binding.support import bound, value_at
from tests.syntax.support import assert_refused

OPENING = """set F = {oats, rye, "sea salt", e}, Some = {e, oats}, G = {x1, x2}, W = 0..2, Y = {2020, 2030}
set R = {(oats, rye), (rye, oats), (rye, "sea salt")}, N = {start, 1, 2}
param c[F] = [1, 2, 4, 8], d[R] = [3, 5, 7], p[W] = [10, 20, 30], q[Y] = [1, 2], v[N] = [5, 6, 7]
"""
T = np.arange(24.0).reshape(4, 2, 3)
VALUES = {
    'c[rye] + c["sea salt"] + c[e] + c[1]': 15,
    "c[Some]": [8, 1],
    "c[[rye, oats]]": [2, 1],
    "sum(c[f] for f in F if not f in Some)": 6,
    "sum(c[f] for f in F if f not in {oats, e})": 6,
    "sum(c[f] for f in {oats, rye})": 3,
    "sum(c[f] * c[g] for f in F, g in F if f < g and g != e)": 14,
    "[c[f] - c[f - 1] for f in F if f > oats]": [1, 2, 4],
    "[ifelse(f == oats, 0, c[f - 1]) for f in F]": [0, 1, 2, 4],
    "p[0] + p[2] + sum(t * p[t] for t in W) + sum(W)": 123,
    "p[1..2] - p[0..1]": [10, 10],
    "p[1..2][1]": 20,
    "(2 * p)[0]": 20,
    "sum(y * q[y] for y in Y) + q[2020 + 10]": 6082,
    "v[start] + v[2] + sum(v[k] for k in N if k != start and k > 1)": 19,
    "sum(d[i, j] * c[j] for (i, j) in R)": 39,
    "sum(d[r] for r in R if r != (rye, oats)) + d[(oats, rye)]": 13,
    "[sum(d[k, :]) for k in F]": [3, 12, 0, 0],
    "[sum(d[i, k] for i in F if (i, k) in R) for k in F]": [5, 3, 7, 0],
    "sum(d[i, j] for (i, j) in R if i < j)": 10,
    "sum(c[j] for (i, j) in {(a, b) for (b, a) in R if b == rye})": 4,
    "sum(p[i] * j for (i, j) in [[0, 1], [2, 3]])": 100,
    "T[rye, x2, 0]": T[1, 1, 0],
    "T[:, x2, :]": T[:, 1],
    "T[Some, :, 1..2]": T[[3, 0]][:, :, 1:],
    "[sum(T[f, :, t]) for f in F, t in W]": T.sum(axis=1),
    "[T[f, g, t] for t in W, f in F, g in G]": T.transpose(2, 0, 1),
    "[T[:, :, t] for t in W]": T.transpose(2, 0, 1),
    "sum(T[f, :, :] for f in F)": T.sum(axis=0),
    "max(T^2 - T .* ones(F, G, W), 3)": np.maximum(T**2 - T, 3),
    "sumsq(T) + mean(T)": (T**2).sum() + T.mean(),
    "[[[[1, 2]], [[3, T[oats, x1, 1]]]]]": [[[[1, 2]], [[3, 1]]]],
    "total(rye) + sum(total(f) for f in Some)": T[[1, 3, 0]].sum(),
}


@pytest.mark.parametrize("text", VALUES)
def test_of_data_and_of_unknowns(text):
    ending = f"let total(f) = sum(T[f, g, t] for g in G, t in W)\nlet value = {text}\nminimize z"
    found = [bound(f"{OPENING}param T[F, G, W]\nvar z\n{ending}", T=T).data["value"].values]
    model = bound(f"{OPENING}var z, T[F, G, W]\n{ending}")
    if let := model.lets.get("value"):
        found.append(value_at(model, let.node, T=T).reshape(let.shape))
    for each in found:
        assert each.shape == np.shape(VALUES[text])
        np.testing.assert_allclose(each, VALUES[text])


def test_a_long_sum_of_entries_goes_by_member():
    terms = " + ".join(f"{k} * s[{k}]" for k in range(30))
    model = bound(f"var s[0..40]\nlet v = {terms}\nminimize v")
    assert value_at(model, model.lets["v"].node, s=np.arange(41.0)) == sum(k * k for k in range(30))


@pytest.mark.parametrize(
    "total",
    [
        "w[i, j] for (i, j) in R if j == k",
        "w[i, j] * h[i] for (i, j) in R if k == i and h[j] > 0.5",
        "w[i, j] for (i, j) in R if i == k or j == k",
        "w[i, j] for (i, j) in R if i == k or h[j] > 0.5",
        "w[i, k] for i in N if (i, k) in R",
        "w[i, j] * w[j, k] for i in N, j in N if (i, j) in R and (j, k) in R",
        "w[i, j] * w[a, b] for (i, j) in R, (a, b) in R if a == j and b == i and i == k",
        "w[i, j] for (i, j) in R if i == n3 and j != k",
        "m for m in 1..40 if floor(9 * h[k]) == mod(m, 9)",
        "m for m in 1..40 if m < 31 and floor(9 * h[m]) == floor(9 * h[k])",
    ],
)
def test_a_join_keeps_what_the_condition_keeps(total, monkeypatch):
    random = np.random.default_rng(0)
    roads = {(f"n{i}", f"n{j}"): random.random() for i, j in random.integers(0, 25, (150, 2))}
    data = {"h": {f"n{i}": random.random() for i in range(30)}, "w": roads}
    text = f"set N, R\nparam h[N], w[R]\nlet v = [sum({total}) for k in N]\nvar z\nminimize z"
    answers = []
    for threshold in (0, np.inf):
        monkeypatch.setattr(ranging, "_JOINED_FROM", threshold)
        answers.append(bound(text, **data).data["v"].values)
    assert answers[0].any()
    np.testing.assert_array_equal(*answers)


def test_a_join_does_not_list_every_pair():
    """The towns times the roads are past the limit on index values."""
    roads = [(k, (k * step + 1) % 8000) for k in range(8000) for step in (1,)]
    text = "set N = 0..7999, R\nlet v = [sum(i for (i, j) in R if j == k) for k in N]\nvar z\nminimize z"
    np.testing.assert_array_equal(bound(text, R=roads).data["v"].values, np.roll(np.arange(8000), 1))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("minimize x[▸oast]", "did you mean `oats`"),
        ('minimize x[▸"sea slat"]', 'did you mean `"sea salt"`'),
        ("minimize x[▸x1]", "not a member of `F`"),
        ("minimize sum(x[f] for f in F if f != ▸ryee)", "did you mean `rye`"),
        ('minimize sum(x[f] for f in F if f != ▸"ryee")', "did you mean `rye`"),
        ("minimize sum(x[f] for f in F if f in {▸ryee})", "did you mean `rye`"),
        ("minimize sum(x[f] for f in F if f != ▸2)", "`f` is a name"),
        ("minimize sum(x[f] for f in ▸Soem)", "did you mean `Some`"),
        ("param z[▸Soem] = 1\nminimize x[1]", "did you mean `Some`"),
        ("param rye = 1\nminimize x[▸rye]", '`"rye"` in quotes'),
        ("var rye\nminimize x[▸rye]", '`"rye"` in quotes'),
        ("param rye = 1\nminimize sum(x[f] for f in F if f != ▸rye)", '`"rye"` in quotes'),
        ("minimize sum(▸f * x[f] for f in F)", "not a number"),
        ("minimize sum(x) / ▸F", "sum(1 for i in F)"),
        ("minimize ▸rye * x[1]", "not a number"),
        ("minimize sum(x[▸f - 1] for f in F)", "before the first member of `F`, when f = oats"),
        ("minimize sum(X[▸g, f, 0] for f in F, g in G)", "order of the indices"),
        ("minimize sum(x[▸t] for t in W)", "not a member of `F`"),
        ("minimize X[rye, x1, ▸3]", "from 0 to 2"),
        ("minimize ▸X[rye, x1]", "`X[i, j, k]`"),
        ("minimize sum(d[▸i, j] for i in F, j in F)", "`if (i, j) in R`"),
        ("minimize sum(d[i, j] for ▸(i, j, k) in R)", "`(i, j) in R`"),
        ("s.t. sum(d[i, k] for (i, ▸k) in R) >= 0 for k in F", "for (i, k2) in R if k2 == k"),
        ("minimize ▸x[Some] @ ones(G)", "over `Some` meets one over `G`"),
        ("minimize sum(▸x[Some] - ones(G))", "over `Some` meets one over `G`"),
        ("minimize sum(▸X')", "at most two axes"),
        ("minimize sum(▸X @ p)", "at most two axes"),
        ("minimize ▸norm(X)", "at most two axes"),
        ("set S = {a, b, ▸a}\nminimize x[1]", "twice"),
        ("set S = {(a, b), ▸a}\nminimize x[1]", "same number of parts"),
        ("set S = {▸new-york}", '`"new-york"` in quotes'),
        ("set S = {peanut ▸butter, jam}", '`"peanut butter"` in quotes; for several, write `peanut, butter`'),
        ("set S = {3▸M}", '`"3M"`'),
        ("set S = {▸in, out}", '`"in"`'),
        ("set S = ▸(a, b)", "{a, b}"),
        ("set S = ▸3\nminimize x[1]", "1..3"),
        ("param n = 3\nset S = {1, ▸n}", "square brackets"),
        ("set S\nvar y[▸S]\nminimize x[1]", "no members yet"),
        ("var a, b ▸>= 0", "`var a >= 0, b >= 0`"),
        ("var a >= 0, ▸< 1", "`<=`"),
        ("s.t. ▸1,5 * x[1] <= 3", "`1.5`"),
        ("s.t. x in ▸F", "for i in F"),
    ],
)
def test_refusals(text, words):
    assert_refused(bound, f"{OPENING}var x[F], X[F, G, W]\n{text}", words)


def test_bounds_in_declarations_and_for_several_names():
    text = """param u[2] = [1, 2]
    var a[2] >= 0, <= u, b <= 3, c[3], d
    maximize sum(a) + b + sum(c) - d
    subject to
      c, b <= 2
      d, a[1] >= 0.5"""
    result = modeler.solve(text)
    assert result.objective == pytest.approx(3 + 2 + 6 - 0.5) and len(result.certificate.constraints) == 7


def test_the_new_words_stay_free():
    text = "param set = 2, with = 1\nvar x\nminimize (x - set)^2\nsubject to\nset * x <= with\nset: x >= -1"
    assert modeler.solve(text)["x"] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("value", "note"),
    [
        ("[1,200, 1,500]", "write `1200`"),
        ("[950, 12,250.5]", "write `12250.5`"),
        ("[100,200,300] + [1,2, 300] + [10, 200, 300] # [1,200, 3]", None),
        ("sum(i for i in 3..1)", "`3..1` on line 1 is empty"),
        ("sum(j for i in 1..2, j in 1..i - 1)", None),
    ],
)
def test_notes_on_suspect_spellings(value, note):
    notes = bound(f"let v = {value}\nvar z\nminimize z").notes
    assert len(notes) == bool(note) and all(note in each for each in notes)
