"""What to offer for a name that the language lacks: its spelling here, or a near miss."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Sequence

from modeler.errors import Span, did_you_mean
from modeler.syntax import tree
from modeler.syntax.language import language

STATEMENTS = (
    "set",
    "param",
    "var",
    "let",
    "start",
    "minimize",
    "maximize",
    "then",
    "subject to",
    "show",
    "option",
)


def _table(advice: dict[str, str]) -> dict[str, str]:
    return {word: text for words, text in advice.items() for word in words.split()}


_KEYWORDS = _table(
    {
        "min argmin objective obj": "minimize",
        "max argmax": "maximize",
        "st s.t such subject subj subject_to subjectto constraint constraints": "subject to",
        "variable variables unknown": "var",
        "sets": "set",
        "parameter parameters const constant given": "param",
        "def define expression expr": "let",
        "init initial guess": "start",
        "print display disp output": "show",
    }
)
_FUNCTIONS = _table(
    {
        "ln": "write `log(x)`, the natural logarithm",
        "sum_squares sum_square sumsqr ssq": "write `sumsq(x)`",
        "quad_form quadform": "write `x' @ P @ x`",
        "quad_over_lin": "write `sumsq(x) / y`",
        "tr": "write `trace(X)`",
        "det log_det slogdet": "write `logdet(X)` for the logarithm of the determinant",
        "pinv solve": "for square data, write `inv(A)`; or compute it beforehand, and pass it as a `param`",
        "inv_pos reciprocal": "write `1 ./ x`",
        "transpose ctranspose": "write `A'`",
        "length len size numel shape": "name the size in a shape, as in `param b[n]`, and then use `n`",
        "card": "for the size of a set `S`, write `sum(1 for i in S)`",
        "ord first last prev next": "the members of a set are ordered: write `m - 1`, `m + 1` or `m > jan`",
        "square sqr": "write `x^2`, or `X .^ 2` for each entry of a matrix",
        "power pow": "write `x^p`, or `X .^ p` for each entry of a matrix",
        "multiply times": "write `a .* b`",
        "matmul mtimes": "write `A @ B`",
        "inner vdot": "write `dot(x, y)`",
        "outer": "write `x @ y'`",
        "log_sum_exp lse": "write `logsumexp(x)`",
        "logistic": "write `sigmoid(t)` for `1 / (1 + exp(-t))`, or `softplus(t)` for `log(1 + exp(t))`",
        "expit": "write `sigmoid(t)`",
        "entr entropy": "write `-x .* log(x)`",
        "rel_entr": "write `x .* log(x ./ y)`",
        "kl_div": "write `x .* log(x ./ y) - x + y`",
        "xexp": "write `x .* exp(x)`",
        "log_normcdf": "write `log(normal_cdf(t))`",
        "square_pos": "write `pos(x)^2`",
        "inv_prod prod_inv": "write `1 / prod(x)`",
        "det_rootn det_root2n": "maximise or bound `logdet(X)`, which rises and falls with it",
        "tv": "for a vector, write `norm(diff(x), 1)`",
        "ptp": "write `max(x) - min(x)`",
        "cvar": "for `m` losses at level `beta`, write `sum_largest(x, k) / k` with `k = (1 - beta) * m`",
        "dotsort": "write a weighted sum of `sum_largest(x, k)`",
        "perspective": "write it out, as in `z * logsumexp(v / z)`, with `z >= 0`",
        "geo_mean gmean": "write `geomean(x)`",
        "harmonic_mean hmean": "write `harmean(x)`",
        "matrix_frac": "write `x' @ inv(X) @ x`",
        "tr_inv trace_inv": "write `trace(inv(X))`",
        "mixed_norm norms": "write `rownorms(X)` or `colnorms(X)`, as in `sum(rownorms(X))`",
        "loggamma gammaln": "write `lgamma(x)`",
        "maximum amax fmax": "write `max(...)`",
        "minimum amin fmin": "write `min(...)`",
        "relu": "write `pos(x)`",
        "neg": "write `pos(-x)`",
        "fabs absolute": "write `abs(x)`",
        "norm1": "write `norm(x, 1)`",
        "norm2": "write `norm(x)`",
        "norm_inf norminf": "write `norm(x, inf)`",
        "pnorm": "write `norm(x, p)`",
        "normnuc norm_nuc": 'write `norm(X, "nuclear")`',
        "sigma_max": 'write `norm(X, "spectral")`',
        "eig eigvals": "write `lambda_max(X)` or `lambda_min(X)` for the extreme eigenvalues",
        "range arange": "write `1..n`, which includes both ends",
        "linspace": "write `a + (b - a) * (0..n-1) / (n - 1)`",
        "array matrix": "write the entries alone, as in `[[1, 2], [3, 4]]`",
        "identity speye": "write `eye(n)`",
        "avg average": "write `mean(x)`",
        "product": "write `prod(x)`",
        "arctan arcsin arccos": "write `atan(x)`, `asin(x)` or `acos(x)`",
        "where": "write `ifelse(condition, a, b)`",
        "rem": "write `mod(a, b)`",
        "round": "write `floor(a + 0.5)`",
        "normcdf": "write `normal_cdf(t)`",
        "normpdf": "write `normal_pdf(t)`",
        "norminv": "write `normal_quantile(p)`",
        "concatenate concat cat stack append": "write `vstack(a, b)` or `hstack(A, B)`; a vector is a column",
        "vertcat vcat row_stack": "write `vstack(A, B)`",
        "horzcat hcat column_stack": "write `hstack(A, B)`",
        "bmat block blkdiag block_diag": "write the blocks in brackets, as in `[[A, B], [C, D]]`",
        "flatten ravel": "write `vec(X)`, which goes column by column, or `vec(X')` to go row by row",
        "convolve fftconvolve": "write `conv(a, x)`, which has full length",
        "repmat tile": "write `kron(ones(m, n), A)`",
        "stdev stddev sd": "write `std(v)`",
        "asinh acosh atanh": "for data, pass its value as a `param`",
    }
)
_VALUES = _table(
    {
        "end": "name the last index by its size, as in `x[n]`",
        "Inf infinity Infinity INF oo": "write `inf`",
        "π Pi PI": "write `pi`",
        "I": "write `eye(n)` for the identity matrix, or declare `I`",
        "T": "for a transpose, write `A'`; otherwise declare `T` above this line",
        "nan NaN None": "a model cannot hold missing values",
        "true false True False": "write `1` or `0`",
        "fro nuclear spectral": 'the name of a norm goes in double quotes, as in `norm(X, "fro")`',
    }
)
_SETS = _table(
    {
        "r rn ℝ reals real free": "an unknown is real and free unless constrained, so drop this line",
        "z n ℤ ℕ integer integers int binary bool boolean": "unknowns are continuous; relax to `0 <= x <= 1`",
        "nonneg nonnegative positive orthant": "write `x >= 0`",
        "box interval": "write `l <= x <= u`",
        "ball l1_ball l2_ball": "write `norm(x) <= r` or `norm(x, 1) <= r`",
        "soc second_order_cone lorentz": "write `norm(x) <= t`",
        "semidefinite sdp psdcone": "write `X in psd` or `X >> 0`",
    }
)
_ARGUMENTS = _table(
    {
        "sum mean": "for one axis of a matrix, use `rowsum`, `colsum` or `colmean`",
        "log": "for another base, write `log2(x)`, `log10(x)` or `log(x) / log(b)`",
        "huber": "write `huber(t, d)`, which is quadratic within `d` of zero",
        "ifelse": "write `ifelse(condition, a, b)`",
        "dot": "write `dot(x, y)`",
        "reshape": "write `reshape(x, m, n)`, which fills column by column; for a vector, write `vec(X)`",
        "conv": "write `conv(a, x)`, which has full length; slice it for a part",
        "std variance median": "it takes one array, and goes over all its entries",
        "geomean": "it takes one array; with weights `w`, write `prod(x .^ (w / sum(w)))`",
        "rownorms colnorms": "for another order, write `[norm(X[i, :], p) for i in 1..m]`",
        "sum_largest sum_smallest": "give the array and the count, as in `sum_largest(x, 2)`",
        "mod": "write `mod(a, b)`",
    }
)
INSTEAD_OF_UNKNOWNS = {
    "the default of a `param`": "use `let` to name an expression that holds unknowns",
    "a condition": "conditions compare data and indices only; for a kink, use `max`, `min`, `abs` or `pos`",
}


def listed(words: Sequence[str], conjunction: str) -> str:
    *rest, last = [f"`{word}`" for word in words] or ["none"]
    return f"{', '.join(rest)} {conjunction} {last}" if rest else last


def function_span(call: tree.Call | tree.Reduction) -> Span:
    return Span(call.span.source, call.span.start, call.span.start + len(call.function))


def is_keyword(word: str) -> bool:
    return word in language().keywords


def is_plain(word: str) -> bool:
    """Whether a member can do without quotes."""
    return word.isidentifier() and not is_keyword(word)


def for_foreign(function: str) -> str:
    """The spelling here of a function of NumPy or CVXPY, if it differs."""
    return _FUNCTIONS.get(function.lower(), "")


def for_statement(line: str) -> str:
    """The keyword that the line's first word may stand for."""
    match = re.match(r"s\.t\b|\w+", line.lower())
    word = match[0] if match else ""
    if word in _KEYWORDS:
        return f"did you mean `{_KEYWORDS[word]}`?"
    if line.strip() == "set":
        return "give the set a name, as in `set Foods = {bread, milk}`"
    return did_you_mean(word, STATEMENTS) or did_you_mean(f"{word} to", ["subject to"])


def for_keyword(word: str, terminals: Collection[str]) -> str:
    keywords = [text for text, kind in language().keywords.items() if kind in terminals]
    return did_you_mean(word, keywords) if len(word) > 2 else ""


def for_function(word: str, functions: Collection[str]) -> str:
    return (
        _FUNCTIONS.get(word.lower())
        or did_you_mean(word, functions)
        or f"the functions are {', '.join(sorted(functions))}"
    )


def for_arguments(function: str, surplus: int) -> str:
    if function in ("sum", "mean", "log") and surplus < 0:
        return f"write `{function}(x)`"
    general = (
        "add the missing ones" if surplus < 0 else "drop the extra ones; a vector is written `[a, b, c]`"
    )
    return _ARGUMENTS.get(function, general)


def for_set(word: str, sets: Collection[str]) -> str:
    return (
        _SETS.get(word.lower())
        or did_you_mean(word, sets)
        or f"the named sets are {listed(sorted(sets), 'and')}; write any other with `<=`, `>=` and `==`"
    )


def for_value(word: str, declared: Collection[str], constants: Collection[str]) -> str:
    for name in declared:
        if unicodedata.normalize("NFKC", name) == unicodedata.normalize("NFKC", word):
            return f"did you mean `{name}`? The two look alike, but are typed with different characters"
    if word.endswith("ᵀ"):
        return f"write `{word[:-1]}'` for the transpose"
    if word in _VALUES:
        return _VALUES[word]
    if word in ("i", "j", "k"):
        return f"give it a range, as in `for {word} in 1..n`, or declare it with `param {word}`"
    if len(word) == 2 and word[0] in declared and word[1] in declared:
        return f"to multiply, write `{word[0]} * {word[1]}` or `{word[0]} @ {word[1]}`"
    stem = word.rstrip("0123456789")
    if stem != word and (base := stem.removesuffix("_")) in declared:
        return f"for an entry of `{base}`, write `{base}[{word[len(stem) :]}]`"
    return (
        did_you_mean(word, [*declared, *constants])
        or f"declare it above this line: `param {word}` for data, or `var {word}` for an unknown"
    )
