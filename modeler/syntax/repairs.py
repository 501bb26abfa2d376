"""Mistakes whose fix is the user's own text, rewritten.

The error marks a stretch of the line, and each spelling that its help offers can replace that stretch.
Where there are two readings, both are offered.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable
from decimal import Decimal

from modeler.atoms import ATOMS
from modeler.errors import ModelError, Span
from modeler.syntax import suggestions, tree
from modeler.syntax.walk import children, descendants

Match = re.Match[str]
Advice = tuple[str, str] | None  # the cause and the fix

_LONGEST_LINE = 300
_NAME = r"[^\W\d]\w*"
_NUMBER = r"(?<![\w.])\d+(?:\.\d+)?(?:[eE][-+]?\d+)?"
_ROUND, _SQUARE = r"\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\)", r"\[(?:[^\[\]]|\[[^\[\]]*\])*\]"
_OPERAND = rf"(?:{_NAME}(?:{_ROUND}|{_SQUARE})?|{_ROUND})"
_POWER = rf"{_OPERAND}(?:\^-?(?:\d+(?:\.\d+)?|{_OPERAND}))?"
_MONEY, _AMOUNT = "[$€£¥₹₩]", r"\d+(?:[.,]\d+)*"
_DECLARED = rf"(?P<name>{_NAME}(?:{_SQUARE})?)"
_FUNCTIONS = {*ATOMS, "sqrt", "ln", "sum", "norm", "trace"}
_MULTIPLES = {"k": 10**3, "K": 10**3, "M": 10**6, "million": 10**6, "bn": 10**9, "billion": 10**9}


def _currency(found: Match) -> Advice:
    amount = found["after"] or found["before"]
    if found["after"] and re.search(r"\$(?!\s?\d)", found.string[found.end() :]):
        return None  # the first of the two signs around LaTeX
    if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+(\.\d+)?", amount):
        amount = amount.replace(",", "")
    elif "," in amount or amount.count(".") > 1:
        amount = amount.replace(".", "").replace(",", ".")
    return "a number has no currency sign or other unit", f"write `{amount}`, and name the unit in a comment"


def _digit_groups(found: Match) -> Advice:
    is_listed = found.string.count("[", 0, found.start()) > found.string.count("]", 0, found.start())
    if is_listed and found["mark"] == " " and " 0" not in found[0]:
        return None  # a list without commas
    return "a number has no separators between its digits", f"write `{found[0].replace(found['mark'], '')}`"


def _unit(found: Match) -> Advice:
    word = found["unit"]
    if word in tree.CONSTANTS:
        return None
    if word in _MULTIPLES:
        return (
            f"`{word}` is not part of a number",
            f"write `{(Decimal(found[1]) * _MULTIPLES[word]).normalize():f}`",
        )
    fix = f"for a unit, write `{found[1]}` alone; to multiply, declare {word} first"
    return f"`{word}` is not declared, and a number has no unit", fix


def _named_objective(found: Match) -> Advice:
    sense = "maximize" if found["sense"].lower().startswith("max") else "minimize"
    # `3x` gets its `*` too, unless it is in an exponent or a divisor, where it has two readings.
    factor = rf"(^|[-+(] *)({_NUMBER})(?![eE][-+]?\d) ?(?=[^\W\d]|\()"
    formula = found["formula"]
    formula = formula if re.search(r"(\^|\*\*|/) *-", formula) else re.sub(factor, r"\1\2 * ", formula)
    formula = found["formula"] if re.search(r"\* (for|if)\b", formula) else formula
    return "an objective is a formula alone, without a name", f"write `{sense} {formula}`"


def _power_of_function(found: Match) -> Advice:
    fix = f"write `{found['function'].replace('ln', 'log')}{found['argument']}^{found['power']}`"
    return "a power follows the function's argument", fix


def _bars(found: Match) -> Advice:
    if re.search(r"\b(if|for)\b", found.string[: found.start()]):
        return None  # they may join conditions
    order = f", {found['order']}" if found["order"] not in (None, "2") else ""
    function = "norm" if found["bar"] != "|" else "abs"
    return (
        "bars are not brackets",
        f"write `{function}({found['inside'].strip()}{order})`",
    )


def _indexed_label(found: Match) -> Advice:
    loops, relation = found["loops"], found["relation"]
    if not re.search(r"\bfor\b", re.sub(f"{_ROUND}|{_SQUARE}", "", relation)):
        if not all(" in " in loop for loop in loops.split(",")):
            return None
        relation += f" for {loops}"
    return (
        "a family of constraints uses `for`",
        f"write `{found['name']}: {relation}`",
    )


def _loose_factor(found: Match) -> Advice:
    base, sign, first, second = found["base"] or "", found["sign"], found["first"], found["second"]
    inside, outside = (
        f"`{base}{sign.rstrip('-')}({'-' * sign.count('-')}{first} * {second})`",
        f"`{base}{sign}{first} * {second}`",
    )
    part = "divisor" if "/" in sign else "exponent"
    return f"`{second}` could be part of the {part} or a factor after it", f"write {inside} or {outside}"


def _factor(found: Match) -> Advice:
    cause = f"an operator is missing between `{found['first']}` and `{found['second']}`"
    return cause, f"to multiply, write `{found['first']} * {found['second']}`"


def _bare_argument(found: Match) -> Advice:
    function, argument = found["function"], found["argument"]
    argument = re.sub(rf"^({_NUMBER})(?={_NAME})", r"\1 * ", argument)
    if suggestions.is_keyword(argument) or found.string[found.end() :].lstrip().startswith(":"):  # or a label
        return None
    if function in ("max", "min") and not found.string[: found.start()].rpartition(";")[2].strip():
        return None  # a textbook's objective
    return "a function's argument goes in parentheses", f"write `{function.replace('ln', 'log')}({argument})`"


def _raised_digits(found: Match) -> Advice:
    power = unicodedata.normalize("NFKC", found[0]).replace("−", "-")
    return "a raised digit is not a power", f"write `^{power}`"


def _space(found: Match) -> Advice:
    sizes = re.split(
        r"\s*[×*,]\s*|\s+x\s+|(?<=\d)x(?=\d)|\s*\\times\s*", (found["sizes"] or "").strip("(){} ")
    )
    shape = f"[{', '.join(unicodedata.normalize('NFKC', size) for size in sizes)}]" * bool(found["sizes"])
    cause = "an unknown is real unless it is constrained, and its shape follows its name"
    return cause, f"write `{found['name']}{shape}{' >= 0' * bool(found['plus'] or found['plus2'])}`"


def _bounds(found: Match) -> Advice:
    low, high = (found.groupdict().get(end) for end in ("low", "high"))
    limits = ", ".join([f">= {low or 0}", *[f"<= {high}"] * bool(high)])
    return "the bounds of an unknown follow its name", f"write `{found['name']} {limits}`"


def _indexed_shape(found: Match) -> Advice:
    axes = re.sub(rf"{_NAME} +(in|∈) +", "", found["axes"])
    indices = ", *".join(re.findall(rf"({_NAME}) +(?:in|∈) ", found["axes"]))
    bounds = re.sub(rf"(?<=\w)\[{indices}\]", "", found["bounds"])  # `<= cap[i]` bounds by the whole of `cap`
    fix = f"write `{found['name']}[{axes}]{bounds}`"
    return "a shape lists sizes, ranges or sets in square brackets, without indices", fix


def _unbraced(found: Match) -> Advice:
    members = (word.strip("'\"") for word in re.findall(r"""'[^']*'|"[^"]*"|[^\s,]+""", found["members"]))
    spelt = [
        word if re.fullmatch(r"\d+", word) or suggestions.is_plain(word) else f'"{word}"' for word in members
    ]
    return (
        "the members of a set go in braces, with commas",
        f"write `set {found['name']} = {{{', '.join(spelt)}}}`",
    )


def _unbracketed(found: Match) -> Advice:
    return "the entries of a vector go in square brackets", f"write `= [{found['entries'].strip('{} ')}]`"


def _method(found: Match) -> Advice:
    owner, function, arguments = found["owner"], found["function"], found["arguments"][1:-1]
    if function not in {*_FUNCTIONS, "dot", "mean", "max", "min", "prod", "cumsum"} or "=" in arguments:
        return None
    return "values have no methods", f"write `{function}({', '.join(filter(None, [owner, arguments]))})`"


def _transposed(found: Match) -> Advice:
    return (
        "a transpose is written with `'`, and a matrix product with `@`",
        f"write `{found[1]}' @ {found[2]}`",
    )


_END = r"(?=\s*(?:$|[;,]))"
_SCALAR = r"-?[\w.∞]+"
_MEMBER = r"""(?:[\w-]+|'[^']*'|"[^"]*")"""
_MODULES = r"(?!(?:np|numpy|cp|cvx|cvxpy|math|scipy|sp|jnp|torch|linalg)\b)"
_SUPERSCRIPTS = "[⁰¹²³⁴-⁹ⁿ]+"
# Each is tried in turn. The first item says which statements it is for.
_REPAIRS: tuple[tuple[str, str, Callable[[Match], Advice]], ...] = (
    ("", rf"{_MONEY} ?(?P<after>{_AMOUNT})|(?<![\w.^])(?P<before>{_AMOUNT}) ?{_MONEY}", _currency),
    (
        "",
        r"(?<![\w.])[1-9]\d{0,2}(?P<mark>[ '’\xa0\u2009\u202f])\d{3}(?:(?P=mark)\d{3})*(?:\.\d+)?(?!\w)",
        _digit_groups,
    ),
    ("", r"(?<![\w.])[1-9]\d{0,2}(?P<mark>\.)\d{3}(?:\.\d{3})+(?!\w)", _digit_groups),
    (
        "",
        rf"(?<![\w.])(?P<sense>(?i:m(?:in|ax)(?:imi[sz]e)?)) +{_NAME} ?(?:\([\w, ]*\))? *:?=(?!=) *"
        r"(?P<formula>[^;]*?[^;\s])(?= *(?:$|;|subject|s\.t\.))",
        _named_objective,
    ),
    (
        "VAR",
        rf"{_DECLARED} *(?:\bin|∈) *(?:R|ℝ|Reals?)(?P<plus>_?\+)?\^?"
        rf"(?P<sizes>(?<=\^)(?:[^\W_]+|\([^)]*\)|\{{[^}}]*\}})|{_SUPERSCRIPTS})?(?P<plus2>_?\+)?{_END}",
        _space,
    ),
    ("VAR", rf"{_DECLARED} *(?:\bin|∈) *\[ *(?P<low>{_SCALAR}) *, *(?P<high>{_SCALAR}) *\]", _bounds),
    ("VAR", rf"(?P<low>{_SCALAR}) *(?:<=|≤) *{_DECLARED}(?: *(?:<=|≤) *(?P<high>{_SCALAR}))?{_END}", _bounds),
    ("VAR", rf"{_DECLARED} +non-?neg(?:ative)?\b", _bounds),
    (
        "VAR PARAM",
        rf"(?P<name>{_NAME}) ?(?:\{{|\[(?=[^\]]* (?:in|∈) ))(?P<axes>[^\]{{}}:]*)[\]}}]"
        rf"(?P<bounds>(?:,? *[<>]= *(?:{_OPERAND}|{_SCALAR}))*)",
        _indexed_shape,
    ),
    (
        "SET",
        rf"set +(?P<name>{_NAME}) *:?= *(?P<members>{_MEMBER}(?:[ ,]+{_MEMBER})+)(?= *(?:$|;))",
        _unbraced,
    ),
    ("SET", rf"set +(?P<name>{_NAME}) *:?= *\{{(?P<members>[^{{}}()]*'[^{{}}()]*)\}}", _unbraced),
    ("PARAM", r"= *(?P<entries>\{[-\d., ]+\}|-?[\d.]+(?:, +-?[\d.]+)+)(?= *(?:$|;))", _unbracketed),
    (
        "",
        rf"(?<![\w.])(?P<name>{_NAME}) ?[\[{{](?P<loops>[\w, .]+)[\]}}] *: *"
        r"(?P<relation>[^;]*[<>=≤≥][^;]*[^;\s])",
        _indexed_label,
    ),
    ("", r"(?P<bar>\|\||[‖∥|])(?P<inside>[^|‖∥]+)(?P=bar)(?:_(?P<order>\d+|inf))?", _bars),
    (
        "",
        rf"\b(?P<function>{'|'.join(sorted(_FUNCTIONS))})\^(?P<power>\d+) ?(?P<argument>{_ROUND})",
        _power_of_function,
    ),
    ("", "⁻?[⁰¹²³⁴-⁹]+", _raised_digits),
    ("", rf"(?<![\w.]){_MODULES}(?P<owner>{_NAME})\.(?P<function>\w+)(?P<arguments>{_ROUND})", _method),
    ("", rf"({_NAME})\^T +({_OPERAND})", _transposed),
    (
        "",
        rf"\b(?P<function>{'|'.join(sorted(_FUNCTIONS))}) +(?P<argument>(?:{_NUMBER})?{_POWER}|{_NUMBER})",
        _bare_argument,
    ),
)
_PRODUCTS: tuple[tuple[str, Callable[[Match], Advice]], ...] = (
    (
        rf"(?P<base>[\w.]+)? ?(?P<sign>(?:\^|\*\*|/)-?) ?(?P<first>{_NUMBER}) ?(?P<second>{_POWER})",
        _loose_factor,
    ),
    (rf"(?P<first>{_NUMBER}) ?(?P<second>{_POWER})", _factor),
)


def _tried(fault: Span, pattern: str, advise: Callable[[Match], Advice]) -> ModelError | None:
    text = fault.source.text
    start = max(text.rfind("\n", 0, fault.start) + 1, fault.start - _LONGEST_LINE)
    line = text[start : fault.start + _LONGEST_LINE].partition("\n")[0].partition("#")[0].rstrip()
    for found in re.finditer(pattern, line):
        if found.start() <= fault.start - start < found.end() and (advice := advise(found)):
            return ModelError(
                advice[0], Span(fault.source, start + found.start(), start + found.end()), advice[1]
            )
    return None


def repair(fault: Span, statement: str) -> ModelError | None:
    """`statement` is the type of the first token of the statement at fault."""
    if re.match(r"(union|cross|inter|diff|within)\b", fault.source.text[fault.start : fault.start + 7]):
        return None
    rules = (rule[1:] for rule in _REPAIRS if not rule[0] or statement in rule[0].split())
    return next(filter(None, (_tried(fault, *rule) for rule in rules)), None)


def repair_product(second: Span) -> ModelError | None:
    """For a number with a value straight after it."""
    is_unknown = len(re.findall(rf"(?<![^\W\d]){re.escape(second.text)}(?!\w)", second.source.text)) == 1
    is_last = re.match(r" *($|[\n;#,)\]])", second.source.text[second.end : second.end + 40])
    is_unit = (
        is_unknown and is_last and second.text.isalpha() and (len(second.text) > 1 or second.text in "kKM")
    )
    if is_unit and (error := _tried(second, rf"({_NUMBER}) ?(?P<unit>{_NAME})", _unit)):
        return error
    return next(filter(None, (_tried(second, *rule) for rule in _PRODUCTS)), None)


def with_parentheses(error: ModelError, statement: tree.Statement) -> ModelError:
    """A vector of length 1 in a refusal may come from square brackets that were meant to group."""
    if "length 1" not in re.findall(r"length \d+", error.cause) or error.span is None or error.span.origin:
        return error
    span, letters = error.span, list(error.span.text)
    parts = [part for expr in children(statement) for part in descendants(expr)]
    rows = {item for part in parts if isinstance(part, tree.Bracket) for item in part.items}  # of a matrix
    for part in parts:
        is_inside = span.start <= part.span.start and part.span.end <= span.end and part not in rows
        if isinstance(part, tree.Bracket) and len(part.items) == 1 and is_inside:
            letters[part.span.start - span.start], letters[part.span.end - span.start - 1] = "()"
    if (text := "".join(letters)) != span.text:
        shown = f"`{' '.join(text.split())}`" if len(text) < _LONGEST_LINE else "`(` and `)` in their place"
        error.fix = f"square brackets make a vector; to group, write {shown}"
    return error
