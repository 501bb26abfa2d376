"""`modeler lsp` in a process of its own, through pygls's client. In the texts, `|` marks the cursor."""

import asyncio
import itertools
import sys
from pathlib import Path

import pytest
from lsprotocol import types
from pygls.lsp.client import LanguageClient

from modeler.binding.builtins import ARITIES

ROOT = Path(__file__).parents[2]
FIT = """param A[m, n] from "A.csv"
param gamma = 0.5
var x[n], t
let r = A @ x - 1
let twice(a) = 2 * a
minimize sumsq(r) + gamma * sum(exp(x[i]) for i in 1..n) + t^3 + twice(log(t)^2)
subject to
  x' @ x <= 4
  sqrt(x[j]) >= 0.1 for j in 1..n
  t >= 1
"""


class Editor:
    def __init__(self, folder):
        self.folder, self.numbers = folder, itertools.count()
        self.loop, self.client = asyncio.new_event_loop(), LanguageClient("tests", "1")
        self.published = asyncio.Queue()
        self.client.feature(types.TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS)(lambda p: self.published.put_nowait(p))
        self.wait(lambda: self.client.start_io(sys.executable, "-m", "modeler", "lsp", "--stdio", cwd=ROOT))
        self.ask("initialize", types.InitializeParams(types.ClientCapabilities()))
        self.do("initialized", types.InitializedParams())

    def wait(self, begin):
        async def run():
            return await asyncio.wait_for(begin(), 120)

        return self.loop.run_until_complete(run())

    def ask(self, method, params):
        return self.wait(lambda: getattr(self.client, f"{method}_async")(params))

    def do(self, method, params):
        async def send():
            getattr(self.client, method)(params)

        self.wait(send)

    def diagnostics(self, version):
        while (found := self.wait(self.published.get)).uri != self.uri or found.version != version:
            pass
        return list(found.diagnostics)

    def open(self, text, uri=None):
        self.uri = uri or (self.folder / f"model {next(self.numbers)}.opt").as_uri()
        self.document, self.text = types.TextDocumentIdentifier(self.uri), text.replace("|", "")
        *above, line = text.partition("|")[0].split("\n")
        self.cursor = types.Position(len(above), len(line.encode("utf-16-le")) // 2)
        item = types.TextDocumentItem(self.uri, "opt", 1, self.text)
        self.do("text_document_did_open", types.DidOpenTextDocumentParams(item))
        return self.diagnostics(1)

    def change(self, text, version):
        document = types.VersionedTextDocumentIdentifier(version, self.uri)
        change = types.TextDocumentContentChangeWholeDocument(text)
        self.do("text_document_did_change", types.DidChangeTextDocumentParams(document, [change]))

    def at_cursor(self, feature, text):
        self.open(text)
        params = getattr(types, f"{feature.title()}Params")(self.document, self.cursor)
        return self.ask(f"text_document_{feature}", params)


@pytest.fixture(scope="module")
def editor(tmp_path_factory):
    folder = tmp_path_factory.mktemp("my models")
    (folder / "A.csv").write_text("1,2\n3,4\n5,7\n")
    editor = Editor(folder)
    yield editor
    editor.ask("shutdown", None)
    editor.do("exit", None)
    assert editor.wait(editor.client._server.wait) == 0
    editor.wait(editor.client.stop)
    editor.loop.close()


def place(found):
    return found.range.start.line, found.range.start.character, found.range.end.character


def with_cursor(marked):
    assert marked.replace("|", "") in FIT
    return FIT.replace(marked.replace("|", ""), marked, 1)


def test_diagnostics_follow_the_text(editor):
    first, second = editor.open("var x\nminimize 2x + x^2\nsubject to y <= 1\n")
    assert place(first) == (1, 9, 11) and "help: to multiply, write `2 * x`" in first.message
    assert place(second) == (2, 11, 12) and second.severity == types.DiagnosticSeverity.Error
    editor.change("var x\nminimize", 2)
    editor.change(FIT, 3)
    assert editor.diagnostics(3) == []
    editor.change(FIT.replace("x[n], t", "x[5], t"), 4)  # the data file is found beside the model
    assert "3x2" in editor.diagnostics(4)[0].message
    editor.do("text_document_did_close", types.DidCloseTextDocumentParams(editor.document))
    assert editor.diagnostics(None) == []


def test_missing_data_is_a_hint(editor):
    [hint] = editor.open("param c[n]\nvar x[n]\nminimize sumsq(x - c)", "untitled:Untitled-1")
    assert place(hint) == (0, 6, 7) and hint.severity == types.DiagnosticSeverity.Hint


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("var 𝑥\r\n\r\nminimize 𝑥^2 + oops\r\n", (2, 16, 20)),
        ("\ufeffvar x; minimize oops", (0, 17, 21)),
        ("# a\u2028# b\x0c\nvar x\rminimize oops", (2, 9, 13)),
    ],
)
def test_positions_are_the_protocols(editor, text, expected):
    assert [place(each) for each in editor.open(text)] == [expected]


@pytest.mark.parametrize(
    ("wrong", "right"),
    [
        ("minimize 2x + x^2", "minimize 2 * x + x^2"),
        ("minimize (x - gama)^2", "minimize (x - gamma)^2"),
        ("minimize x - ln(x)", "minimize x - log(x)"),
        ("minimze x^2", "minimize x^2"),
        ("minimize neg(x)", None),  # the help's `pos(-x)` is more than a new name
        ("minimize x^2 + unheard_of", None),
    ],
)
def test_quick_fixes(editor, wrong, right):
    [error] = editor.open(f"param gamma = 1\nvar x\n{wrong}")
    params = types.CodeActionParams(editor.document, error.range, types.CodeActionContext([error]))
    edits = [action.edit.changes[editor.uri][0] for action in editor.ask("text_document_code_action", params)]
    mended = [wrong[: place(edit)[1]] + edit.new_text + wrong[place(edit)[2] :] for edit in edits]
    assert mended == ([right] if right else [])


@pytest.mark.parametrize(
    ("marked", "expected"),
    [
        ("= |A @", "data: 3x2 matrix, constant"),
        ("+ gam|ma", "scalar, constant, 0.5"),
        ("x[|n]", "size, read from the data: scalar, constant, 2"),
        ("sumsq(|r)", "vector of length 3, affine"),
        ("|sumsq(r)", "scalar, convex"),
        ("x|' @", "unknown: vector of length 2"),
        ("x' |@ x", "scalar, convex"),
        ("|exp(", "scalar, convex, at each index\n\n`exp`: 1 argument, convex, increasing"),
        ("|sqrt(", "scalar, concave, at each index"),
        ("t^|3", "scalar, constant, 3"),
        ("(t)|^2", "not proved convex or concave"),
        ("+ |twice(", "let twice(a) = 2 * a"),
    ],
)
def test_hover_gives_shape_and_curvature(editor, marked, expected):
    assert expected in editor.at_cursor("hover", with_cursor(marked)).contents.value


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("var x, y\nlet s = x * y\nminimize |s", "neither convex nor concave"),
        ("var x\nlet s = x^3\nminimize |s\nsubject to x >= 0", "convex within the bounds"),
        ("var x[3]\nlet s = x'\nminimize sumsq(|s)", "row of length 3, affine"),
        ("var x[3]\nlet s = norm(x)\nlet u = (2x\nminimize |s + u", "scalar, convex"),  # beside a mistake
        ("param c[n]\nvar x[n]\nvar y[4]\nminimize c @ x + sumsq(|y)", "vector of length 4"),
        ("set S = {a, b}\nvar x[S] >= 0\nminimize sum(|x[s]^2 for s in S)", "vector of length 2"),
        ("var x\nminimize x^2\noption |tol = 1e-3", "relative accuracy"),
        ('param c from "```[a](b).csv"\nvar x\nminimize |c * x', "````opt\nparam c"),
    ],
)
def test_hover_elsewhere(editor, text, expected):
    assert expected in editor.at_cursor("hover", text).contents.value


@pytest.mark.parametrize(
    ("text", "present", "absent"),
    [
        (
            "param gamma = 1\nvar x\nminimize (x - ga|\nlet later = 1",
            {"gamma", "x", "pi", *ARITIES},
            {"later"},
        ),
        ("var x[3]\nminimize sum(x[|] for i in 1..3)", {"i"}, set()),
        ("var x[3]\nminimize sum(x[i] for i in 1..3) + |", {"x"}, {"i"}),
        ("var x[3]\nminimize 0\nsubject to x in |", {"simplex"}, {"exp"}),
        ("let f(a, b) = a + b\n|", {"f", "minimize", "subject to", "set"}, {"a"}),
        ("set Foods = {bread, milk}\nvar buy[Foods]\nminimize buy[|", {"Foods", "milk"}, set()),
        ("option |", {"tol", "method"}, {"exp"}),
        ("option method = |", {"sgp", "auto"}, {"tol"}),
        ("var x # a comm|", set(), {"x", "exp"}),
    ],
)
def test_completion(editor, text, present, absent):
    labels = {item.label for item in editor.at_cursor("completion", text)}
    assert present <= labels and not absent & labels


@pytest.mark.parametrize(
    ("marked", "expected"),
    [
        ("sumsq(r|)", (3, 4, 5)),
        ("|t >= 1", (2, 10, 11)),
        ("j in 1..|n", (0, 11, 12)),
        ("x[|i]", (5, 46, 47)),
        ("x[|j]", (8, 24, 25)),
        ("2 * |a", (4, 10, 11)),
        ("+ tw|ice", (4, 4, 9)),
        ("|exp", None),
        ("|param", None),
    ],
)
def test_definition(editor, marked, expected):
    found = editor.at_cursor("definition", with_cursor(marked))
    assert (found and place(found)) == expected


def test_a_text_being_typed_always_gets_an_answer(editor):
    for end in range(0, len(FIT), 7):
        assert editor.at_cursor("completion", FIT[:end] + "|") is not None
        back = types.Position(editor.cursor.line, max(0, editor.cursor.character - 1))
        editor.ask("text_document_hover", types.HoverParams(editor.document, back))  # a failure would raise
