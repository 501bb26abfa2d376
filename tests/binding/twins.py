"""Random well-shaped expressions, each written twice: in the language, and as plain Python loops."""

import numpy as np
from scipy import special

DECLARATIONS = "param A[n, n], B[n, n], a[n], k[n], c\nvar x[n], y[n], X[n, n], t\n"
ENTRYWISE = {
    "sin({})": "np.sin({})",
    "tanh({})": "np.tanh({})",
    "(-{})": "(-{})",
    "({} .^ 2)": "({} ** 2)",
    "({} .^ 3)": "({} ** 3)",
    "abs({})": "abs({})",
    "pos({})": "np.maximum({}, 0)",
    "exp(atan({}))": "np.exp(np.arctan({}))",
    "sqrt(1 + {} .^ 2)": "np.sqrt(1 + {} ** 2)",
    "log(2 + 3 * exp({}))": "np.log(2 + 3 * np.exp({}))",
    "(1 ./ (2 + exp({})))": "(1 / (2 + np.exp({})))",
    "log(sigmoid({}))": "special.log_expit({})",
    "huber({}, 0.5)": "special.huber(0.5, {})",
    "(2 .^ cos({}))": "(2 ** np.cos({}))",
    "(exp({0}) / sum(exp({0})))": "special.softmax({0})",
    "log(normal_pdf({}))": "(-{} ** 2 / 2 - np.log(2 * np.pi) / 2)",
    "({} / 4)": "({} / 4)",
    "({0} .* {0})": "({0} * {0})",
    "((2 + sin({0})) .* log(2 + sin({0})))": "((2 + np.sin({0})) * np.log(2 + np.sin({0})))",
}
PAIRWISE = {
    "({} + {})": "({} + {})",
    "({} - {})": "({} - {})",
    "({} .* {})": "({} * {})",
    "({} ./ (2 + cos({})))": "({} / (2 + np.cos({})))",
    "log(3 * exp(sin({})) .* (2 + cos({})))": "np.log(3 * np.exp(np.sin({})) * (2 + np.cos({})))",
    "(exp(sin({})) .* exp(-sigmoid({})))": "(np.exp(np.sin({})) * np.exp(-special.expit({})))",
    "max({}, {})": "np.maximum({}, {})",
    "min({}, {})": "np.minimum({}, {})",
}
TOTALS = {
    **{f"{name}({{}})": f"np.{name}({{}})" for name in ("sum", "mean", "max", "min")},
    "prod(cos({}))": "np.prod(np.cos({}))",
    "sumsq({})": "np.sum({} ** 2)",
    "logsumexp({})": "special.logsumexp({})",
    "log(sum(exp({})))": "special.logsumexp({})",
}


def evaluate_twin(python, values):
    """The generated Python is this module's own, so it is safe to run."""
    names = {"np": np, "special": special, "upto": lambda a, b: np.arange(a, b + 1), **values}
    with np.errstate(all="ignore"):
        return np.asarray(eval(python, names), dtype=float)


def _filled(text, python, *parts):
    return text.format(*(part[0] for part in parts)), python.format(*(part[1] for part in parts))


class Twins:
    """A shape is a tuple of lengths from 1 to `n`, as text; inside a loop, a length may be an index."""

    def __init__(self, random, n):
        self.random, self.n, self.indices = random, n, []

    def length(self):
        return self.random.choice(["n", "n", "1", "2", "(n - 1)", *self.indices[-1:]])

    def position(self):
        moving = [form.format(i) for i in self.indices for form in ("{}", "{}", "(n + 1 - {})", "k[{}]")]
        text = self.random.choice([str(self.random.randint(1, self.n)), "n", *moving])
        return text, text.replace("]", " - 1]")

    def span(self, length):
        ends = self.random.choice([f"1..{length}", f"n + 1 - {length}..n"])
        both = ends, "upto({}, {})".format(*ends.split(".."))
        return _filled("k[{}]", "k[{} - 1]", both) if self.random.random() < 0.2 else both

    def leaf(self, shape):
        choose = self.random.choice
        vector, matrix = choose("xxya"), choose("XXAB")
        if not shape:
            word = choose(["t", "c", "2", "0", "0.5", *self.indices])
            return choose(
                [
                    (word, f"np.float64({word})"),
                    _filled(vector + "[{}]", vector + "[{} - 1]", self.position()),
                    _filled(
                        matrix + "[{}, {}]", matrix + "[{} - 1, {} - 1]", self.position(), self.position()
                    ),
                ]
            )
        if set(shape) == {"n"} and self.random.random() < 0.6:
            return ((vector, matrix)[len(shape) - 1],) * 2
        spans = [self.span(length) for length in shape]
        if len(shape) == 2:
            return _filled(matrix + "[{}, {}]", matrix + "[np.ix_({} - 1, {} - 1)]", *spans)
        axes = choose([(spans[0], self.position()), (self.position(), spans[0])])
        return choose(
            [
                _filled(vector + "[{}]", vector + "[{} - 1]", *spans),
                _filled(matrix + "[{}, {}]", matrix + "[{} - 1, {} - 1]", *axes),
            ]
        )

    def expression(self, shape, depth):
        if depth <= 0:
            return self.leaf(shape)
        forms = self._forms(shape)
        if self.n ** (len(self.indices) + max(len(shape), 1)) <= 1100 and self.random.random() < 0.3:
            return self._looped(shape, depth - 1)
        text, python, *shapes = self.random.choice(forms)
        parts = [self.expression(each, depth - self.random.choice([1, 1, 2])) for each in shapes]
        return _filled(text, python, *parts)

    def _forms(self, shape):
        """The two spellings of an operation with this shape, and the shapes of its operands."""
        choose, m = self.random.choice, self.length()
        forms = [(*choose(list(ENTRYWISE.items())), shape) for _ in range(2)]
        forms += [(*choose(list(PAIRWISE.items())), *pair) for pair in ((shape, shape), ((), shape))]
        test = "{} {} {}".format(choose(["n", *self.indices]), choose(["<", "==", ">="]), choose("123"))
        forms += [(f"ifelse({test}, {{}}, {{}})", f"({{}} if {test} else {{}})", shape, shape)]
        if not shape:
            return forms + [
                (*choose(list(TOTALS.items())), choose([(m,), (m, self.length())])),
                ("({}' @ {})", "({} @ {})", (m,), (m,)),
                ("({0}' @ {1} @ {0})", "({0} @ {1} @ {0})", (m,), (m, m)),
                ("dot({}, {})", "np.sum({} * {})", (m, "2"), (m, "2")),
                ("(norm({})^2)", "np.sum({} ** 2)", (m,)),
                ("norm({}, 1)", "np.sum(abs({}))", (m,)),
                ("trace({})", "np.trace({})", (m, m)),
                (f"{{}}[{m}]", f"{{}}[{m} - 1]", (m,)),
            ]
        if len(shape) == 1:
            return forms + [
                ("({} @ {})", "({} @ {})", (*shape, m), (m,)),
                ("({}' @ {})'", "({} @ {})", (m,), (m, *shape)),
                *[("({} * A' @ {})", "({} * (A.T @ {}))", (), shape)] * (shape == ("n",)),
                *[("(-B @ {})", "(-B @ {})", shape)] * (shape == ("n",)),
                ("rowsum({})", "{}.sum(1)", (*shape, m)),
                ("colmean({})", "{}.mean(0)", (m, *shape)),
                ("diag({})", "np.diag({})", shape * 2),
                ("cumsum({})", "np.cumsum({})", shape),
                (f"{{}}[:, {m}]", f"{{}}[:, {m} - 1]", (*shape, m)),
                *[("[{}, {}]", "np.array([{}, {}])", (), ())] * (shape == ("2",)),
                *[("diff({})", "np.diff({})", ("n",))] * (shape == ("(n - 1)",)),
            ]
        return forms + [
            ("({} @ {})", "({} @ {})", (shape[0], m), (m, shape[1])),
            ("({} @ {}')", "np.outer({}, {})", shape[:1], shape[1:]),
            ("({}')", "({}.T)", shape[::-1]),
            *[("diag({})", "np.diag({})", shape[:1])] * (shape[0] == shape[1]),
            *[("[{}, {}]", "np.array([{}, {}])", shape[1:], shape[1:])] * (shape[0] == "2"),
        ]

    def _looped(self, shape, depth):
        index, choose = f"i{len(self.indices)}", self.random.choice
        listed = bool(shape) and self.random.random() < 0.6
        if not listed and not self.indices and self.random.random() < 0.2:
            return self._written_out(shape, depth)
        over = self.span(shape[0] if listed else self.length())
        self.indices.append(index)
        body = self.expression(shape[listed:], depth)
        self.indices.pop()
        python = f"np.array([{{}} for {index} in {{}}"
        if listed:
            return _filled(f"[{{}} for {index} in {{}}]", python + "])", body, over)
        function = choose(["sum", "sum", "sum", "mean", "max", "min"])
        test = f" if {index} != 2" if function == "sum" and not shape and self.random.random() < 0.3 else ""
        text = f"{function}({{}} for {index} in {{}}{test})"
        return _filled(text, f"{python}{test}]).{function}(0)", body, over)

    def _written_out(self, shape, depth):
        """A sum of many like terms, as a script would write it."""
        self.indices.append("#")
        body = self.expression(shape, min(depth, 2))
        self.indices.pop()
        terms = [(self.random.choice("+-"), str(self.random.randint(1, self.n))) for _ in range(26)]
        return tuple(
            "({})".format(" ".join(f"{sign} {b.replace('#', i)}" for sign, i in terms)) for b in body
        )
