"""A tree as mathematics, for math mode in LaTeX (with amsmath and amssymb) or MathJax. Spans are not read."""

from __future__ import annotations

from dataclasses import dataclass

from modeler.atoms import ATOMS, specimen
from modeler.syntax import tree
from modeler.syntax.latex_symbols import name_to_latex, split_name, text_to_latex
from modeler.syntax.precedence import Level, level, logic_operand_level, number_text
from modeler.syntax.walk import Parent, children, with_children

_RELATIONS = {"==": "=", "!=": r"\ne", "<=": r"\le", ">=": r"\ge", ">>": r"\succeq", "<<": r"\preceq"}
_PRODUCTS = {"*": r"\,", "@": r"\,", ".*": r"\odot", "./": r"\oslash"}
_OPERATOR_NAMES = {"trace": "tr", "atan": "arctan"}
_NOTATIONS = {  # by function and number of arguments
    **{(name, 1): latex for name, record in ATOMS.items() if (latex := specimen(record).latex)},
    ("sqrt", 1): r"\sqrt{%s}",
    ("floor", 1): r"\left\lfloor %s \right\rfloor",
    ("ceil", 1): r"\left\lceil %s \right\rceil",
    ("sumsq", 1): r"\left\lVert %s \right\rVert^{2}",
    ("normal_quantile", 1): r"\Phi^{-1}\left(%s\right)",
    ("dot", 2): r"\left\langle %s, %s \right\rangle",
    ("kron", 2): r"\left(%s \otimes %s\right)",
    ("conv", 2): r"\left(%s \ast %s\right)",
    ("inv", 1): r"{\left(%s\right)^{-1}}",
    ("eye", 1): r"I_{%s}",
    ("ones", 1): r"\mathbf{1}_{%s}",
    ("ones", 2): r"\mathbf{1}_{%s \times %s}",
    ("zeros", 1): r"\mathbf{0}_{%s}",
    ("zeros", 2): r"\mathbf{0}_{%s \times %s}",
}
_NORMS = {"fro": "F", "nuclear": "*", "spectral": "2"}
_BIG_OPERATORS = {"sum": r"\sum", "prod": r"\prod", "max": r"\max", "min": r"\min"}
_SCRIPTED_CALLS = ("pos", "sumsq", "norm", "eye", "ones", "zeros")
_SHOWN_ENTRIES = 10  # of each axis of a written-out array
_SHOWN_TERMS = 40


@dataclass(frozen=True, eq=False)
class _OwnCall(tree.Call):
    """Of a function of the user's, which takes no notation from a built-in that it hides."""


def to_latex(expr: tree.Expr) -> str:
    """Without `$`. The middle of a very long sum or list is shown as dots."""
    match expr:
        case tree.Number():
            return _number(expr.value)
        case tree.Text():
            return text_to_latex(expr.value) or "{}"
        case tree.Name():
            return r"\infty" if expr.name == "inf" else name_to_latex(expr.name)
        case tree.Colon():
            return "{:}"
        case tree.Negate():
            return f"-{_unsigned(expr.operand, Level.PRODUCT)}"
        case tree.Sum():
            return _sum(expr)
        case tree.Binary():
            return _binary(expr)
        case tree.Transpose():
            return rf"{_base(expr.operand)}^{{\top}}"
        case tree.Range():
            return rf"\left({_range(expr)}\right)"
        case tree.Index():
            return _index(expr)
        case _OwnCall():
            return name_to_latex(expr.function) + _parenthesised(", ".join(map(to_latex, expr.arguments)))
        case tree.Call():
            return _call(expr)
        case tree.Bracket():
            return _bracket(expr)
        case tree.Tuple():
            return _parenthesised(_joined(expr.items, ", "))
        case tree.Braces():
            return rf"\left\{{{_joined(expr.items, ', ')}\right\}}"
        case tree.SetBuilder():
            return rf"\left\{{{to_latex(expr.body)} : {_loops(expr.loops)}\right\}}"
        case tree.Within():
            return rf"{to_latex(expr.member)} \in {to_latex(expr.collection)}"
        case tree.Logic(operator="not", operands=(tree.Within() as test,)):
            return rf"{to_latex(test.member)} \notin {to_latex(test.collection)}"
        case tree.Comprehension():
            return rf"\left[{to_latex(expr.body)}\right]_{{{_loops(expr.loops)}}}"
        case tree.Reduction():
            return _reduction(expr)
        case tree.Compare():
            relations = [_RELATIONS.get(operator, operator) for operator in expr.operators]
            pairs = zip(["", *relations], expr.operands, strict=True)
            return " ".join([f"{relation} {_within(side, Level.RANGE)}" for relation, side in pairs]).strip()
        case tree.Logic() if expr.operator == "not":
            return rf"\lnot {_within(expr.operands[0], Level.OPERAND)}"
        case tree.Logic():
            operands = [_within(operand, logic_operand_level(expr)) for operand in expr.operands]
            return rf" \text{{ {expr.operator} }} ".join(operands)
        case tree.Membership():
            return rf"{to_latex(expr.member)} \in {text_to_latex(expr.set_name.name)}"
    raise TypeError(f"no LaTeX for {type(expr).__name__}")


def program_to_latex(program: tree.Program) -> str:
    """The objective, constraints, definitions and unknowns as an `aligned` block, without `$`."""
    goals, constraints, definitions, unknowns = [], [], [], []
    functions: set[str] = set()
    for written in program.statements:
        match statement := _with_own_calls(written, functions) if functions else written:
            case tree.Function():
                head = _OwnCall(statement.span, statement.name.name, statement.parameters)
                definitions.append(f"{to_latex(head)} = {to_latex(statement.value)}")
                functions.add(head.function)
            case tree.Objective():
                goals += _rows("maximize" if statement.maximize else "minimize", [to_latex(statement.value)])
            case tree.TieBreak():
                goals += _rows("then minimize", [to_latex(statement.value)])
            case tree.Constraint():
                constraints.append(_constraint(statement))
            case tree.Let():
                definitions.append(f"{name_to_latex(statement.name.name)} = {to_latex(statement.value)}")
            case tree.IndexSet(name=name, default=tree.Expr() as members):
                definitions.append(f"{to_latex(name)} = {_collection(members)}")
            case tree.Var():
                unknowns.append(_unknown(statement))
    rows = [*goals, *_rows("subject to", constraints), *_rows("where", definitions)]
    rows += _rows("over", [r",\ ".join(unknowns)] if unknowns else [])
    return "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}"


def _with_own_calls(node: Parent, functions: set[str]) -> Parent:
    parts = [_with_own_calls(part, functions) for part in children(node)]
    marked = [
        _OwnCall(part.span, part.function, part.arguments)
        if isinstance(part, tree.Call) and part.function in functions
        else part
        for part in parts
    ]
    return with_children(node, marked)


def _rows(heading: str, lines: list[str]) -> list[str]:
    # Straight after `&`, a minus sign would be spaced as a subtraction.
    lines = [f"{{{line}}}" if line.startswith("-") else line for line in lines]
    return [(rf"\text{{{heading}}} \quad " if i == 0 else "") + f"& {line}" for i, line in enumerate(lines)]


def _constraint(constraint: tree.Constraint) -> str:
    line = to_latex(constraint.relation)
    if constraint.loops:
        line += rf", \quad {_loops(constraint.loops)}"
    return rf"{line} \qquad {text_to_latex(f'({constraint.label.name})')}" if constraint.label else line


def _collection(members: tree.Expr, loosest: Level = Level.SUM) -> str:
    return rf"\{{{_range(members)}\}}" if isinstance(members, tree.Range) else _within(members, loosest)


def _unknown(var: tree.Var) -> str:
    axes = var.shape[:1] if var.symmetric else var.shape
    size = r" \times ".join([_collection(axis, Level.PRODUCT if axes[1:] else Level.SUM) for axis in axes])
    space = r"\mathbb{S}" if var.symmetric else r"\mathbb{R}"
    return rf"{name_to_latex(var.name.name)} \in {space}" + (f"^{{{size}}}" if size else "")


def _number(value: float) -> str:
    digits, _, exponent = number_text(value).replace("inf", r"\infty").partition("e")
    if not exponent:
        return digits
    return f"10^{{{exponent}}}" if digits == "1" else rf"{digits} \times 10^{{{exponent}}}"


def _level(expr: tree.Expr) -> Level:
    """As in text, but for what is drawn in another way."""
    match expr:
        case tree.Range():
            return Level.OPERAND
        case tree.Reduction():
            return Level.PRODUCT
        case tree.Binary(operator="/"):
            return Level.POWER
        case tree.Number() if "e" in number_text(expr.value):
            return Level.PRODUCT
    return level(expr)


def _parenthesised(latex: str) -> str:
    return rf"\left({latex}\right)"


def _within(expr: tree.Expr, loosest: Level) -> str:
    return to_latex(expr) if _level(expr) >= loosest else _parenthesised(to_latex(expr))


def _unsigned(expr: tree.Expr, loosest: Level) -> str:
    """For a place after an operator, where a minus sign would be misread."""
    latex = _within(expr, loosest)
    return _parenthesised(latex) if latex.startswith("-") else latex


def _base(expr: tree.Expr) -> str:
    """Ready to take a superscript."""
    raised = isinstance(expr, tree.Transpose) or (isinstance(expr, tree.Call) and expr.function == "sumsq")
    return _parenthesised(to_latex(expr)) if raised else _within(expr, Level.OPERAND)


def _sum(chain: tree.Sum) -> str:
    pieces = [_within(chain.terms[0], Level.PRODUCT)]
    for i in _shown(len(chain.terms), _SHOWN_TERMS)[1:]:
        if i is None:
            pieces.append(r"+ \cdots")
        else:
            pieces.append(f"{'+' if chain.signs[i] > 0 else '-'} {_unsigned(chain.terms[i], Level.PRODUCT)}")
    return " ".join(pieces)


def _shown(count: int, limit: int) -> list[int | None]:
    """The positions to show, with `None` for those left out."""
    return [*range(count)] if count <= limit else [*range(limit // 3), None, count - 1]


def _binary(node: tree.Binary) -> str:
    left, right = node.left, node.right
    if node.operator == "/":
        return rf"\frac{{{to_latex(left)}}}{{{to_latex(right)}}}"
    if node.operator == "^":
        return f"{_base(left)}^{{{to_latex(right)}}}"
    if node.operator == ".^":
        return rf"{_base(left)}^{{\circ {_within(right, Level.POWER)}}}"
    # A big operator reaches to the end of its term, and side by side binds tighter than a written sign.
    side_by_side = node.operator in ("*", "@")
    has_sign = isinstance(left, tree.Binary) and left.operator in (".*", "./")
    closed = _ends_in_big_operator(left) or (side_by_side and has_sign)
    first = _parenthesised(to_latex(left)) if closed else _within(left, Level.PRODUCT)
    second = to_latex(right) if isinstance(right, tree.Reduction) else _unsigned(right, Level.POWER)
    runs_together = second[0].isdigit() or (isinstance(left, tree.Number) and second.startswith(r"\frac"))
    sign = r"\cdot" if side_by_side and runs_together else _PRODUCTS[node.operator]
    return f"{first} {sign} {second}"


def _ends_in_big_operator(expr: tree.Expr) -> bool:
    if isinstance(expr, tree.Negate):
        return _ends_in_big_operator(expr.operand)
    if isinstance(expr, tree.Binary) and expr.operator in _PRODUCTS:
        return isinstance(expr.right, tree.Reduction)
    return isinstance(expr, tree.Reduction)


def _range(values: tree.Range) -> str:
    return rf"{to_latex(values.first)}, \dots, {to_latex(values.last)}"


def _index(node: tree.Index) -> str:
    subscript = ",".join([_subscript(index) for index in node.indices])
    base = node.base
    if isinstance(base, tree.Name):
        stem, own = split_name(base.name)
        return f"{_parenthesised(to_latex(base)) if own else stem}_{{{subscript}}}"
    scripted = isinstance(base, tree.Index | tree.Comprehension | tree.Transpose) or (
        isinstance(base, tree.Call) and base.function in _SCRIPTED_CALLS
    )
    return f"{_parenthesised(to_latex(base)) if scripted else _within(base, Level.OPERAND)}_{{{subscript}}}"


def _subscript(index: tree.Expr) -> str:
    if isinstance(index, tree.Range):
        return f"{_within(index.first, Level.PRODUCT)}:{_within(index.last, Level.PRODUCT)}"
    return to_latex(index)


def _call(call: tree.Call) -> str:
    function, arguments = call.function, [to_latex(argument) for argument in call.arguments]
    if function in ("kron", "conv"):
        arguments = [_unsigned(argument, Level.POWER) for argument in call.arguments]
    if function in ("hstack", "vstack") and arguments:
        entries = _joined(call.arguments, " & " if function == "hstack" else r" \\ ")
        return rf"\begin{{bmatrix}} {entries} \end{{bmatrix}}"
    if notation := _NOTATIONS.get((function, len(arguments))):
        return notation % tuple(arguments)
    if function == "norm" and len(arguments) in (1, 2):
        kind = arguments[1] if arguments[1:] else "2"
        if isinstance(word := call.arguments[-1], tree.Text):
            kind = _NORMS.get(word.value, kind)
        return rf"\left\lVert {arguments[0]} \right\rVert_{{{kind}}}"
    if function == "ifelse" and len(arguments) == 3:
        condition, chosen, other = arguments
        cases = rf"{chosen} & \text{{if }} {condition} \\ {other} & \text{{otherwise}}"
        return _parenthesised(rf"\begin{{cases}} {cases} \end{{cases}}")
    return _operator_name(function) + _parenthesised(", ".join(arguments))


def _operator_name(function: str) -> str:
    if function.isascii() and function.isalnum():
        return rf"\operatorname{{{_OPERATOR_NAMES.get(function, function)}}}"
    return rf"\mathop{{{text_to_latex(function)}}}"


def _bracket(bracket: tree.Bracket) -> str:
    """A matrix by rows, or a column."""
    rows = [item.items for item in bracket.items if isinstance(item, tree.Bracket)]
    if len(rows) < len(bracket.items):
        if not all(isinstance(item, tree.Number | tree.Negate) for item in bracket.items):
            return rf"\left[{_joined(bracket.items, ', ')}\right]"  # its items may be entries or whole rows
        rows = [(item,) for item in bracket.items]
    lines = [r"\vdots" if i is None else _joined(rows[i], " & ") for i in _shown(len(rows), _SHOWN_ENTRIES)]
    return r"\begin{bmatrix} " + r" \\ ".join(lines) + r" \end{bmatrix}"


def _joined(items: tuple[tree.Expr, ...], separator: str) -> str:
    shown = _shown(len(items), _SHOWN_ENTRIES)
    return separator.join([r"\cdots" if i is None else to_latex(items[i]) for i in shown])


def _reduction(node: tree.Reduction) -> str:
    loops, body = node.loops, _unsigned(node.body, Level.PRODUCT)
    if node.function not in ("sum", "prod"):
        operator = _BIG_OPERATORS.get(node.function) or rf"\mathop{{{text_to_latex(node.function)}}}"
        return f"{operator}_{{{_loops(loops)}}} {body}"
    pieces: list[str] = []
    for target, values in zip(loops.targets, loops.ranges, strict=True):
        index = _target(target)
        lower, upper = rf"{index} \in {to_latex(values)}", ""
        if isinstance(values, tree.Range):
            lower, upper = f"{index}={to_latex(values.first)}", f"^{{{to_latex(values.last)}}}"
        if loops.condition and len(pieces) == len(loops.targets) - 1:
            lower = rf"\substack{{{lower} \\ {to_latex(loops.condition)}}}"
        pieces.append(f"{_BIG_OPERATORS[node.function]}_{{{lower}}}{upper}")
    return " ".join([*pieces, body])


def _target(target: tree.Name | tree.Tuple) -> str:
    return name_to_latex(target.name) if isinstance(target, tree.Name) else to_latex(target)


def _loops(loops: tree.Loops) -> str:
    pieces = [
        _target(target)
        + (f" = {_range(values)}" if isinstance(values, tree.Range) else rf" \in {to_latex(values)}")
        for target, values in zip(loops.targets, loops.ranges, strict=True)
    ]
    return r";\ ".join([*pieces, to_latex(loops.condition)] if loops.condition else pieces)
