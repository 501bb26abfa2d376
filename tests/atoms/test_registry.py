"""Every fact in every record, against the record's own value."""

from dataclasses import replace

import numpy as np
import pytest

import modeler
from modeler.atoms import ATOMS, lookup
from modeler.atoms.records import Domain, Entrywise, MatrixAtom, Parametric, Reduction
from modeler.binding import builtins
from modeler.calculus.convexity import Prover
from modeler.calculus.ranges import Ranges
from modeler.calculus.symmetry import Symmetry
from modeler.calculus.tape import Tape
from modeler.expressions.evaluation import evaluate
from modeler.expressions.nodes import Apply, MatrixFunction, Point, Power, Reduce
from modeler.recognition.epigraph import Epigraph, Setting
from modeler.recognition.forms import Forms
from modeler.recognition.terms import Terms
from tests.explaining.pasting import DECLARATIONS, check_gradient

SIZE, ORDER, COUNTS = 9, 3, np.array([4, 2, 3])
MEMBERS = [
    (name, parameter)
    for name, record in ATOMS.items()
    for parameter in (record.examples if isinstance(record, Parametric) else [None])
]


class Specimen:
    """An atom of the whole point, and random arguments inside its domain."""

    def __init__(self, name, parameter):
        self.random, self.point, self.parameter = np.random.RandomState(0), Point(SIZE), parameter
        self.atom = atom = ATOMS[name] if parameter is None else ATOMS[name].make(parameter)
        self.symmetric = getattr(atom, "symmetric", False)
        if name == "power":
            self.node = Power(SIZE, self.point, float(parameter))
        elif isinstance(atom, Entrywise):
            self.node = Apply(SIZE, self.point, name, parameter=parameter)
        elif isinstance(atom, Reduction):
            self.node = Reduce(len(COUNTS), self.point, name, COUNTS, parameter=parameter)
        else:
            self.node = MatrixFunction(1, self.point, name, (ORDER, ORDER), parameter=parameter)

    def direction(self):
        square = self.random.randn(ORDER, ORDER)
        return (square + square.T if self.symmetric else square).ravel()

    def argument(self):
        domain = self.atom.domain
        if domain.definite:
            root = self.random.randn(ORDER, ORDER)
            return (root @ root.T + np.eye(ORDER) / 2).ravel()
        if self.symmetric:
            return self.direction()
        return self.random.uniform(max(domain.lower + 0.1, -2.5), min(domain.upper - 0.1, 2.5), SIZE)

    def value(self, argument):
        return evaluate([self.node], argument)[self.node]


def each(having=lambda atom: True):
    members = [member for member in MEMBERS if having(Specimen(*member).atom)]
    return pytest.mark.parametrize("it", members, indirect=True, ids=str)


@pytest.fixture
def it(request):
    with np.errstate(all="ignore"):
        yield Specimen(*request.param)


@each()
def test_derivatives_match_finite_differences(it):
    tape, at, direction, step = Tape(it.node), it.argument(), it.direction(), 1e-6
    weights, sweep = it.random.randn(it.node.size), tape.at(at)
    gradients = sweep.vjp(weights)
    change = (it.value(at + step * direction) - it.value(at - step * direction)) / (2 * step)
    assert sweep.jvp([direction])[-1] == pytest.approx(change, rel=1e-5, abs=1e-7)
    assert gradients[0] @ direction == pytest.approx(weights @ change, rel=1e-5, abs=1e-7)
    if it.atom.smooth:
        ahead, behind = (tape.at(at + side * direction).vjp(weights)[0] for side in (step, -step))
        units = [sweep.hvp(gradients, [unit])[0] for unit in np.eye(SIZE)]
        hessian = np.array([np.zeros(SIZE) if column is None else column for column in units])
        assert direction @ hessian == pytest.approx((ahead - behind) / (2 * step), rel=1e-5, abs=1e-7)
        if (diagonal := sweep.diagonal(gradients)[0]) is not None:
            own = slice(None, None, ORDER + 1 if it.symmetric else 1)
            assert diagonal[own] == pytest.approx(hessian.diagonal()[own])


@each()
def test_range_curvature_and_monotonicity_hold_on_chords(it):
    for _ in range(40):
        ends = it.argument(), it.argument()
        box = np.minimum(*ends), np.maximum(*ends)
        ranges, share = Ranges(*box), it.random.rand()
        inside = it.value(share * ends[0] + (1 - share) * ends[1])
        chord = share * it.value(ends[0]) + (1 - share) * it.value(ends[1])
        slack = 1e-12 * (1 + abs(inside))
        assert np.all((ranges[it.node][0] <= inside + slack) & (inside - slack <= ranges[it.node][1]))
        convex, concave = Prover(ranges, Symmetry()).curvature(it.node)
        assert np.all((inside <= chord + slack)[convex | (it.atom.curvature == 1)])
        assert np.all((inside >= chord - slack)[concave | (it.atom.curvature == -1)])
        increasing, decreasing = (
            flags if it.node.size == SIZE else np.all(flags) for flags in it.atom.monotonicity_on(box)
        )
        rises = [it.value(box[1]) - inside, inside - it.value(box[0])]
        assert not any(
            np.any((increasing & (rise < -slack)) | (decreasing & (rise > slack))) for rise in rises
        )


@each(lambda atom: atom.degree)
def test_it_is_homogeneous(it):
    at = it.argument()
    assert it.value(1.7 * at) == pytest.approx(1.7**it.atom.degree * it.value(at))


@each(lambda atom: atom.domain != Domain() and not atom.domain.poles)
def test_it_has_no_value_outside_its_domain(it):
    domain = it.atom.domain
    outside = [np.full(SIZE, end) for end in (domain.lower - 0.5, domain.upper + 0.5) if np.isfinite(end)]
    assert not any(np.isfinite(it.value(at)).any() for at in outside or [-it.argument()])


@each(lambda atom: getattr(atom, "inverse", None))
def test_the_inverse_undoes_it(it):
    at = it.argument()
    assert it.atom.inverse(it.value(at)) == pytest.approx(at)


@each(lambda atom: getattr(atom, "derivative_inverse", None))
def test_the_inverse_of_the_derivative_undoes_it(it):
    at, step = abs(it.argument()) + 0.1, 1e-4
    ahead, here, behind = (it.atom.value(at + move) for move in (step, 0, -step))
    found, rate = it.atom.derivative_inverse((ahead - behind) / (2 * step))
    assert found == pytest.approx(at, rel=1e-5)
    assert rate == pytest.approx(step**2 / (ahead - 2 * here + behind), rel=1e-4)


@each(lambda atom: atom.prox)
def test_no_point_beats_the_prox(it):
    shape = (ORDER, ORDER) if isinstance(it.atom, MatrixAtom) else -1
    if isinstance(it.atom, Reduction):
        it.node = Reduce(1, it.point, it.atom.name, np.array([SIZE]), parameter=it.parameter)
    for step in (0.1, 1.0, 30.0):
        centre = it.direction()
        best = it.atom.prox(centre.reshape(shape), step).ravel()
        near = [best + length * it.direction() for length in (1e-5, 1e-3, 0.1) for _ in range(30)]
        near += [best + length * (target - best) for length in (1e-4, -1e-4) for target in (centre, 0)]
        least, *others = (
            step * it.atom.curvature * it.value(at).sum() + np.sum((at - centre) ** 2) / 2
            for at in [best, *near]
        )
        assert least <= np.nanmin(others) + 1e-11


def conic_optimum(builder, at, bound, sign):
    """The sum of the bound's entries at its best, by CVXPY, with the point held fixed."""
    cp = pytest.importorskip("cvxpy")
    lifted = builder.lifted
    z = cp.Variable(SIZE + lifted.helpers)

    def of(forms):
        return forms.matrix(z.size) @ z + forms.offset

    held = [z[:SIZE] == at, *(of(forms) <= 0 for forms, _ in lifted.at_most_zero if forms.count)]
    for cone in lifted.cones:
        for k, (end, size) in enumerate(zip(np.cumsum(cone.sizes), cone.sizes, strict=True)):
            part = of(cone.forms.pick(np.arange(end - size, end)))
            if cone.kind == "rotated":
                held.append(cp.quad_over_lin(part[2:], part[1]) <= part[0])
            elif cone.kind == "second_order":
                held.append(cp.SOC(part[0], part[1:]))
            elif cone.kind == "exponential":
                held.append(cp.ExpCone(part[0], part[1], part[2]))
            elif cone.kind == "power":
                held.append(cp.PowCone3D(part[0], part[1], part[2], cone.exponents[k]))
            else:
                held.append(cp.reshape(part, (round(size**0.5),) * 2, order="C") >> 0)
    return sign * cp.Problem(cp.Minimize(sign * cp.sum(of(bound))), held).solve("CLARABEL")


@each(lambda atom: atom.conic)
def test_the_conic_form_attains_the_value(it):
    for mirror in (1, -1) if getattr(it.atom, "parity", None) else (None,):
        at, box = it.argument(), [np.full(SIZE, -np.inf), np.full(SIZE, np.inf)]
        if mirror:
            at, box[mirror < 0] = mirror * (abs(at) + 0.3), np.zeros(SIZE)
        sign = 1 if np.all(it.atom.curvature_on(box).convex) else -1
        builder = Epigraph(Setting(it.point, Symmetry(), *box))
        if it.symmetric:
            bound = it.atom.conic(builder, Terms.of(it.point).affine, (ORDER, ORDER))
        else:
            bound = builder.over(Terms.of(it.node).scaled(sign)).scaled(sign)
        assert conic_optimum(builder, at, bound, sign) == pytest.approx(
            it.value(at).sum(), rel=1e-5, abs=1e-5
        )


@each(lambda atom: atom.conic and not isinstance(atom, MatrixAtom))
def test_the_conic_form_takes_a_perspective(it):
    at, free = abs(it.argument()) + 0.3, np.full(SIZE, np.inf)
    builder = Epigraph(Setting(it.point, Symmetry(), -free, free))
    sign = 1 if np.all(it.atom.curvature_on((at, at)).convex) else -1
    segments = [it.node.segments] if isinstance(it.atom, Reduction) else []
    unit = Forms.constants(np.full(it.node.size, 1.6))
    bound = it.atom.conic(builder, Terms.of(it.point).affine, *segments, unit)
    expected = 1.6 * it.value(at / 1.6).sum()
    assert conic_optimum(builder, at, bound, sign) == pytest.approx(expected, rel=1e-5, abs=1e-5)


@each(lambda atom: atom.public)
def test_the_printed_gradient_is_the_computed_one(it):
    argument = "X + X' + 9 * eye(3)" if isinstance(it.atom, MatrixAtom) else "0.3 + X[1, :] / 9"
    parameter = "" if it.parameter is None else f", {it.parameter}"
    goal = "maximize" if it.atom.mirror else "minimize"
    check_gradient(f"var X[3, 3]\n{goal} sum({it.atom.name}({argument}{parameter}))")


@pytest.mark.parametrize(
    "objective",
    [
        "norm(A @ x - b, 1.5) + norm(x, 25)",
        "b' @ rownorms(X) + sumsq(colnorms(X - A))",
        "b' .^ 2 @ cummax(A @ x)",
        "trace(inv(S + 3 * eye(n))) + mu' @ inv(A' @ diag(z) @ A) @ mu",
        "x' @ inv(S + 3 * eye(n)) @ x + sumsq(inv(S + 3 * eye(n)))",
    ],
)
def test_functions_built_from_atoms_print_their_gradients(objective):
    check_gradient(f"{DECLARATIONS}minimize {objective}")


def test_an_unknown_kind_raises():
    point = Point(4)
    for make in (
        lambda: Reduce(1, point, "median", np.array([4])),
        lambda: Apply(4, point, "max"),
        lambda: MatrixFunction(1, point, "permanent", (2, 2)),
    ):
        with pytest.raises(LookupError):
            make()


def test_a_missing_fact_is_unknown():
    bare, argument = Entrywise(name="bare", domain=Domain(), value=np.exp), (np.zeros(1), np.ones(1))
    assert not np.any([*map(np.any, [*bare.curvature_on(argument), *bare.monotonicity_on(argument)])])
    assert np.isinf(bare.range_on(argument)).all()


def test_a_parametric_record_binds_and_solves(monkeypatch):
    def scaled_max(factor):
        plain = ATOMS["max"]
        return replace(
            plain,
            name="scaled_max",
            value=lambda t, segments: factor * plain.value(t, segments),
            gradient=lambda t, value, segments: (
                factor * plain.gradient(t, plain.value(t, segments), segments)
            ),
            conic=lambda *arguments: plain.conic(*arguments).scaled(factor),
            bounds_each=False,
            keeps_single=False,
        )

    record = Parametric("scaled_max", scaled_max, (2,), lambda factor: factor > 0, "a positive number")
    monkeypatch.setitem(ATOMS, record.name, record)
    monkeypatch.setitem(builtins.BUILTINS, record.name, builtins._of_atom(record))
    monkeypatch.setitem(builtins.ARITIES, record.name, (2, 2))
    model = "var x[2]\nmaximize sum(x)\nsubject to scaled_max(x, {}) <= 6"
    assert modeler.solve(model.format(3)).objective == pytest.approx(4)
    with pytest.raises(modeler.ModelError, match="a positive number"):
        modeler.solve(model.format(-1))


def test_one_record_serves_every_stage():
    assert lookup("expm1", Entrywise).value(np.array([1e-20])) == 1e-20
    result = modeler.solve("var x\nminimize expm1(x) - 2 * x")
    assert (result.status, result["x"]) == ("optimal", pytest.approx(np.log(2)))
    result = modeler.solve("var x, y\nmaximize x + y\nsubject to cap: expm1(x) + expm1(y) <= 2")
    assert (result.objective, result.duals["cap"]) == pytest.approx((2 * np.log(2), 0.5), rel=1e-5)
    result = modeler.solve("var x\nmaximize x\nsubject to cap: expm1(x) <= 3")
    assert (result["x"], result.duals["cap"]) == pytest.approx((np.log(4), 0.25))
    assert modeler.solve("var expm1\nminimize (expm1 - 2)^2")["expm1"] == pytest.approx(2)


@pytest.mark.parametrize(
    ("constraint", "best"),
    [
        ("abs(x - 2 * y) + 1 <= sqrt(x * y)", 3 / np.sqrt(2)),
        ("abs(x - y) + 1 / (x * y) <= 0.25", 4),
        ("abs(x - y) + 2 <= x^0.2 * y^0.3", 8),
        ("abs(x - y) + (abs(x - 3)^3 + abs(y - 3)^3)^(1/3) <= 2^(1/3)", 4),
        ("9 * abs(x - 2) + x^3 / y <= 4", 4),
        ("9 * abs(x - 2) + x * log(x / y) <= 2", 2 + 2 / np.e),
    ],
)
def test_what_is_proved_convex_is_lowered_beside_a_kink(constraint, best):
    result = modeler.solve(f"var x, y\nminimize x + y\nsubject to\n x >= 0\n y >= 0\n {constraint}")
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-5))
