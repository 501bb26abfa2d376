"""Spellings from MATLAB, NumPy, AMPL, CVXPY and the blackboard, with what to write instead.

These only word a refusal that the grammar has made already. Each pattern is searched for in the line at
fault, with `▸` put where the parser stopped, and the first that fits is used.
"""

from __future__ import annotations

from typing import NamedTuple

STOP = "▸"


class Habit(NamedTuple):
    pattern: str
    cause: str
    fix: str  # may refer to the pattern's groups, as `\1`


_RANGE = "write `a..b`, as in `x[2..n]` or `for i in 1..n`; both ends are needed, and both are included"
_COMMENT = "start a comment with `#`"
_INDEXED_SUM = "write `sum(x[i] for i in 1..n)`"
_FAMILY = "put the range after the constraint, as in `x[i] >= 0 for i in 1..n`"

_COMMENTS = (
    Habit(r"[\w)\]]▸%(?!\s*\w)", "there are no percentages", "write 5% as `0.05`; a comment starts with `#`"),
    Habit(r"^\s*▸%", "`%` does not start a comment", _COMMENT),
    Habit(
        r"▸%", "`%` is neither a comment nor an operator", f"{_COMMENT}; for a remainder, write `mod(a, b)`"
    ),
    Habit(
        r"▸//|/▸/",
        "`//` is neither a comment nor an operator",
        f"{_COMMENT}; to divide and round down, write `floor(a / b)`",
    ),
    Habit(r'▸/\*|/▸\*|▸""|""▸"', "there are no block comments", "start each line of a comment with `#`"),
    Habit(r"▸```", "a Markdown fence is not part of a model", "delete this line"),
    Habit(
        r"▸(\.\.\.|…|\\)\s*(#|$)",
        "a line needs no mark to go on",
        "end it with an operator or a comma, or break it inside brackets",
    ),
)
_DECLARATIONS = (
    Habit(
        r"^(var|param)\b.*\b\w+ ?▸(\(|\{)",
        "a shape goes in square brackets",
        r"give the sizes, as in `\1 x[n]` or `\1 X[m, n]`",
    ),
    Habit(r"^(var|param) [^=]*\]▸\[", "a shape has one pair of brackets", r"write `\1 A[m, n]`"),
    Habit(
        r"^var\b.*▸(integer|int|binary|bin|boolean|bool)\b",
        "unknowns are continuous: there are no integer or binary ones",
        "drop the word, and bound the unknown, as in `var x >= 0, <= 1`",
    ),
    Habit(
        r"^var .+▸(∈|in\b|(non)?neg|pos|psd|PSD|semidef)|^var ▸-?\d.*[<≤]",
        "a declaration holds only bounds, after the name",
        "write `var x >= 0, <= 1`, or add a line such as `subject to x in simplex`",
    ),
    Habit(r"^(var|show) \w+ ▸(?!sym)\w+(,|\[|$| \w)", "a comma is missing between names", r"write `\1 x, y`"),
    Habit(r"^var ▸symmetric \w", "`symmetric` comes after the shape", "write `var X[n, n] symmetric`"),
    Habit(
        r"^var\b.*▸:?=",
        "an unknown has no value to set",
        "for a starting point, add `start x = ...`; for a fixed value, use `param`",
    ),
    Habit(r"^param\b.*▸symmetric", "only a `var` can be declared `symmetric`", "drop the word"),
    Habit(r"^param [^=]*▸[<>≤≥]", "a `param` takes no bounds", "drop the bound; a default follows `=`"),
    Habit(
        r"▸:=|^(param|let|start|option) \w+ ?▸(==|:|<-)", "a value is given with `=`", "write `name = value`"
    ),
    Habit(r"^param [^=]*▸(default\b|[-\d])", "a default follows `=`", "write `param name = value`"),
    Habit(r"^let \w+ ?\( ?▸\)", "a function needs a parameter", "without any, write `let name = ...`"),
    Habit(
        r"^let \w+ ?\([^)]*▸",
        "the parameters of a function are plain names, without shapes or defaults",
        "write `let f(a, b) = ...`",
    ),
    Habit(
        r"^\s*▸(def |function )?\w+\(\w+(, ?\w+)*\) ?(:|=(?!=))|▸@\(|= ?@?▸@ ?\(|\blambda ▸\w+(, ?\w+)*:",
        "a function is defined with `let`",
        "write `let f(a, b) = ...`",
    ),
    Habit(
        r"^let \w+ ?▸\[",
        "`let` names a whole expression, and takes no indices or shape",
        "write `let y = ...`; to build it entry by entry, `let y = [x[i]^2 for i in 1..n]`",
    ),
    Habit(r"^param\b.*\bfrom ▸[^\"“”]", "a file name goes in double quotes", 'write `from "data.csv"`'),
    Habit(
        r"^param\b.*=.*▸from\b", "a `param` has a default or a file, not both", "keep `= ...` or `from ...`"
    ),
    Habit(r"^\s*▸(from \"|symmetric\b)", "this belongs to the declaration above", "move it to that line"),
    Habit(
        r"^set .*▸(cross\b|×)",
        "sets have no operators",
        "for all pairs, write `{(i, j) for i in A, j in B}`; an array over both is `x[A, B]`",
    ),
    Habit(
        r"^set .*▸(union\b|inter\b|diff\b|within\b|[∪∩⊂⊆])",
        "sets have no operators",
        "list the largest set first, and take others from it: `{i for i in A if i not in B}`",
    ),
    Habit(
        r"^param\b.*= ?▸\{",
        "a default is a list of numbers, in the order of its set",
        "write `[2, 3.5]`; data with keys comes from a file or from the caller",
    ),
    Habit(r"^\s*▸(import\s|from \w+ import)", "a model imports nothing", "delete this line"),
    Habit(
        r"^\s*▸(solve|end|data|model|cvx_begin|cvx_end)\b[\w ]*(;|#|$)",
        "a model has no opening or closing commands",
        "delete this line",
    ),
    Habit(
        r"^\s*▸(\w+) ?= ?(\w+\.)?Variable\(",
        "an unknown is declared with `var`",
        r"write `var \1` or `var \1[n]`",
    ),
)
_OBJECTIVES = (
    Habit(
        r"\bthen ▸max",
        "ties are broken only by `then minimize`",
        "minimize a strongly convex expression, as in `then minimize norm(x)`",
    ),
    Habit(
        r"\bthen ?▸", "`then` must be followed by `minimize`", "write `then minimize norm(x)`, for example"
    ),
    Habit(
        r"^(m..imi[sz]e) ?\w* ?▸[:=](?!=)",
        "an objective has no label",
        r"write the expression straight after `\1`",
    ),
    Habit(r"^m..imi[sz]e\b.*▸(over|wrt)\b", "every `var` is optimised over", "drop this part"),
    Habit(r"\bsubject ?▸", "`subject` must be followed by `to`", "write `subject to`"),
)
_LOOPS = (
    Habit(
        r"▸\{ ?\w+ in\b.*\} ?:|[<>=≤≥].*▸, ?[ijk] ?(=(?!=)|in\b|∈)",
        "a family of constraints uses `for`",
        _FAMILY,
    ),
    Habit(
        r"^(s\.t\. |subject to )?(\d+|\w+ )▸\w*:",
        "a label is one name",
        "write `max_weight: ...`, for example",
    ),
    Habit(
        r"\bfor ▸(all|each)\b|\bfor (all|each) ▸|▸(∀|forall\b)", "a range starts with `for` alone", _FAMILY
    ),
    Habit(r"\bfor \w+ ?▸=", "an index takes its range with `in`", "write `for i in 1..n`"),
    Habit(
        r"\bfor \w+ ?▸,",
        "each index needs its own range",
        "write `for i in 1..m, j in 1..n`, or `for (i, j) in Roads` for a set of pairs",
    ),
    Habit(
        r"^\s*▸for\b|^\s*for\b.*▸:\s*(\D|$)|▸for\b.*:|(to|s\.t\.) ▸for\b",
        "a `for` comes after what it repeats",
        _FAMILY,
    ),
    Habit(r"\bfor\b[^\])]*▸for\b", "several ranges share one `for`", "write `for i in 1..m, j in 1..n`"),
    Habit(r", ?▸for\b", "no comma comes before `for`", "drop the comma"),
    Habit(r"^start\b.*▸for\b", "`start` takes no `for`", "write `start x = [1 / i for i in 1..n]`"),
    Habit(r"▸if\b.*\belse\b", "there is no `if ... else`", "write `ifelse(i > 1, a, b)`"),
    Habit(r"^\s*▸if\b", "a line cannot start with `if`", "keep the `if` on the line of its `for`"),
    Habit(
        r"▸if\b",
        "`if` comes only after the ranges of a `for`",
        "to choose a value, write `ifelse(i > 1, a, b)`",
    ),
    Habit(
        r"\b(sum|prod)_? ?(▸\{|\((.*, ?)?\w+ in (▸|\w+▸\.\.|\w+\) ?▸))|\bsum_\w+ ▸|▸[∑∏]",
        "a range follows the term that it repeats, after `for`",
        _INDEXED_SUM,
    ),
    Habit(
        r"\bfor\b.*▸(where|with)\b|\bfor\b.*▸\|[^|]*$",
        "a condition follows `if`",
        "write `for i in 1..n if i != j`",
    ),
    Habit(r"\bin [^ ]+ ▸to\b|▸\.\.\.|▸…|\d▸\.\d*\.\.", "a range is written with two dots", _RANGE),
    Habit(r"\.\.[^,\[\]]*▸\.\.", "a range has no step", "scale it, as in `2 * (1..n) - 1`"),
    Habit(r"\[[^\]]*(▸\.\.|\.\. ?▸[\],])", "a range needs both its ends", _RANGE),
    Habit(r"(\[[^\]]*|\bin [^,]*|= ?\(?\w+)(▸:|: ?▸)", "`:` does not make a range", _RANGE),
)
_COMPARISONS = (
    Habit(
        r"(-?[\w.]+) ?(?:<=|≤) ?([^\W\d]\w*)▸, ?([^\W\d]\w*) ?(?:<=|≤) ?([^,;#]*[^,;# ])",
        "a comma cannot join constraints, or names within a chain",
        r"to bound both on each side, write `\2, \3 >= \1; \2, \3 <= \4`; otherwise put `;` for the comma",
    ),
    Habit(
        r"[<>=≤≥].* ▸\(\d+\) ?(#|$)", "constraints are not numbered", "label it in front, as in `c1: x <= 1`"
    ),
    Habit(
        r"\bif\b.*(\bin|∈) ?(▸[\[(\d-]|\w+▸\.\.)",
        "in a condition, `in` takes a set",
        "list the members, as in `i in {1, 3}`, or compare with the ends, as in `2 <= i <= n`",
    ),
    Habit(r"=▸([<>])", "the `=` of a comparison comes second", r"write `\1=`"),
    Habit(r"([<>]) ▸=", "a comparison has no space inside it", r"write `\1=`"),
    Habit(r"▸~=|<▸>|/▸=", "this is not how to write `≠`", "write `!=`, in a condition"),
    Habit(r"▸\.(==|<=|>=)", "a comparison is entry by entry already", r"write `\1`"),
    Habit(r"▸[≻≺]", "a constraint cannot be strict", "write `X >> 0`, or `X >> 1e-6 * eye(n)` for a margin"),
    Habit(r"▸&", "`&` is not an operator", "join conditions with `and`; give each constraint its own line"),
    Habit(r"[\w)\]] ?▸\|\|?[^|]*$", "`|` is not an operator", "join conditions with `or`"),
    Habit(r"▸[|‖∥]", "bars are not brackets", "write `abs(x)` or `norm(x)`"),
    Habit(r"▸[!~¬] ?[\w(]", "a condition is negated with a word", "write `not`"),
    Habit(
        r"(\bin|∈) ?▸[\[(\d-]", "`in` takes the name of a set here", "for an interval, write `0 <= x <= 1`"
    ),
    Habit(
        r"(\bin|∈) [Rℝ]▸\^", "an unknown is real and free unless constrained", "give its size in `var x[n]`"
    ),
)
_EXPRESSIONS = (
    Habit(r"▸\.(T\b|'|transpose\b)", "a transpose is written with `'` alone", "write `A'`"),
    Habit(
        r"\b(np|numpy|cp|cvx|cvxpy|math|scipy|sp|jnp|torch)▸(?:\.\w+)*\.(?P<function>\w+)",
        "names have no module before them",
        r"write `\2` alone",
    ),
    Habit(r"▸\.(shape|size)\b", "values have no attributes", "name the size in a shape, as in `param b[n]`"),
    Habit(r"▸\.([A-Za-z]\w*)\(", "values have no methods", r"call a function on the value, as in `\1(x)`"),
    Habit(r"▸\.([-+])", "sums are entry by entry already", r"write `\1`"),
    Habit(r"\.\*▸\*", "`.**` is not an operator", "write `.^`"),
    Habit(r"▸[×·⋅∙∗•]", "this sign does not say which product is meant", "write `*`, `@` or `.*`"),
    Habit(r"▸[⊙∘]", "this sign is not an operator", "write `.*` to multiply entry by entry"),
    Habit(r"▸÷", "`÷` is not an operator", "write `/`"),
    Habit(r"▸√", "`√` is not an operator", "write `sqrt(x)`"),
    Habit(r"▸[—‐‑‒]", "this dash is not a minus sign", "write `-`"),
    Habit(r"▸⊤", "a transpose is written with `'`", "write `A'`"),
    Habit(r"▸[⟨〈]", "angle brackets are not an inner product", "write `dot(x, y)`"),
    Habit(
        r"▸\\[A-Za-z]{2}|▸\$", "a model is not LaTeX", "write plain text, such as `<=`, `sum(x)` and `lambda`"
    ),
    Habit(
        r"▸\\",
        "`\\` is not an operator",
        "to solve `A @ x == b`, declare `var x` and minimize `sumsq(A @ x - b)`",
    ),
    Habit(
        r"▸[{}]", "braces only list the members of a set", "group with `( )`, and index or list with `[ ]`"
    ),
    Habit(
        r"▸['‘`][^'’`]*['’`]|''?▸\w+''", "text goes in double quotes", 'write `"text"`; `\'` is the transpose'
    ),
    Habit(
        r"\w▸\[\d+(, ?\d+){7}", "each index stands for an axis", "to pick entries, list them: `x[[1, 3, 4]]`"
    ),
    Habit(r"\[ ?▸\]", "these brackets are empty", "put at least one entry, index or size between them"),
    Habit(r"\b\d+▸_\d", "a number cannot hold `_`", "write its digits together, or with an exponent: `1e6`"),
    Habit(r"\b[\d.]+▸[dD][-+]?\d", "an exponent is marked with `e`", "write `1e-3`, for example"),
    Habit(
        r"\d▸,\d|^param\b.*\d,▸\d",
        "a number cannot hold a comma",
        "write `1.5` for a decimal, and `1000` for a thousand",
    ),
)

HABITS = (*_COMMENTS, *_DECLARATIONS, *_OBJECTIVES, *_LOOPS, *_COMPARISONS, *_EXPRESSIONS)
