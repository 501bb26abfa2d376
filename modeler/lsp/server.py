"""The Language Server Protocol, on standard input and output."""

from __future__ import annotations

import asyncio
import logging
import re
from bisect import bisect_right
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from lsprotocol import types
from pygls.lsp.server import LanguageServer
from pygls.uris import to_fs_path

import modeler
from modeler.errors import ModelError, Span
from modeler.lsp.describing import completions, hover
from modeler.lsp.document import Document

Answer = TypeVar("Answer")

_PAUSE = 0.15  # seconds without a keystroke before a text is checked


class _Open:
    """A document and its positions. Those of pygls go astray after a form feed, which ends no line in LSP."""

    def __init__(self, server: LanguageServer, uri: str) -> None:
        held = server.workspace.get_text_document(uri)
        self.version, self._units = held.version, server.workspace.position_codec.client_num_units
        path = to_fs_path(uri) if uri.startswith("file:") else None
        folder = Path(path).parent if path else Path(server.workspace.root_path or Path.cwd())
        # A blank in place of a byte-order mark keeps the offsets.
        text = re.sub("\r\n?", "\n", re.sub("^\ufeff", " ", held.source))
        self.document = Document(text, Path(path).name if path else "<model>", folder)
        self._text, self._starts = text, [0, *(match.end() for match in re.finditer("\n", text))]

    def offset(self, position: types.Position) -> int:
        offset = self._starts[position.line] if position.line < len(self._starts) else len(self._text)
        left = position.character
        while left > 0 and self._text[offset : offset + 1] not in ("", "\n"):
            left -= self._units(self._text[offset])
            offset += 1
        return offset

    def range(self, span: Span | None) -> types.Range:
        """A mistake with no place is shown at the top."""
        start, end = (span.start, span.end) if span else (0, 0)
        return types.Range(self._position(start), self._position(end))

    def _position(self, offset: int) -> types.Position:
        line = bisect_right(self._starts, offset) - 1
        return types.Position(line, self._units(self._text[self._starts[line] : offset]))

    def diagnostic(self, error: ModelError) -> types.Diagnostic:
        lines = [error.cause, error.note and f"note: {error.note}", error.fix and f"help: {error.fix}"]
        message, severity = "\n".join(filter(None, lines)), types.DiagnosticSeverity.Error
        return types.Diagnostic(self.range(error.span), message, severity, source="modeler")

    def diagnostics(self) -> list[types.Diagnostic]:
        try:
            checked = self.document.checked
        except Exception as error:  # or the diagnostics of an older text would stay
            logging.exception("checking failed")
            return [self.diagnostic(ModelError(f"Modeler failed on this model: {type(error).__name__}"))]
        found = [self.diagnostic(error) for error in checked.errors]
        for symbol in self.document.symbols.declared:
            if symbol.kind in ("param", "set") and symbol.name in checked.lacking:
                message = f"`{symbol.name}` has no data here, so what uses it is not checked for shapes"
                hint = types.DiagnosticSeverity.Hint
                found.append(types.Diagnostic(self.range(symbol.span), message, hint, source="modeler"))
        return found


class _Server(LanguageServer):
    def __init__(self) -> None:
        super().__init__("modeler", modeler.__version__, types.TextDocumentSyncKind.Full)
        self.opened: dict[str, _Open] = {}
        self._checker = ThreadPoolExecutor(1)

    async def aside(self, work: Callable[[], Answer]) -> Answer:
        """Binding reads data files, and completion should not wait for that."""
        return await asyncio.wrap_future(self._checker.submit(work))

    async def check(self, uri: str, pause: float = 0.0) -> None:
        self.opened[uri] = opened = _Open(self, uri)
        await asyncio.sleep(pause)
        found = await self.aside(lambda: opened.diagnostics() if self.opened.get(uri) is opened else [])
        if self.opened.get(uri) is opened:
            self.text_document_publish_diagnostics(types.PublishDiagnosticsParams(uri, found, opened.version))


_server = _Server()


def serve() -> None:
    _server.start_io()


@_server.feature(types.TEXT_DOCUMENT_DID_OPEN)
async def _opened(params: types.DidOpenTextDocumentParams) -> None:
    await _server.check(params.text_document.uri)


@_server.feature(types.TEXT_DOCUMENT_DID_SAVE)
async def _saved(params: types.DidSaveTextDocumentParams) -> None:
    await _server.check(params.text_document.uri)  # its data files may have changed


@_server.feature(types.TEXT_DOCUMENT_DID_CHANGE)
async def _changed(params: types.DidChangeTextDocumentParams) -> None:
    await _server.check(params.text_document.uri, _PAUSE)


@_server.feature(types.TEXT_DOCUMENT_DID_CLOSE)
async def _closed(params: types.DidCloseTextDocumentParams) -> None:
    _server.opened.pop(params.text_document.uri, None)
    _server.text_document_publish_diagnostics(types.PublishDiagnosticsParams(params.text_document.uri, []))


@_server.feature(types.TEXT_DOCUMENT_HOVER)
async def _hover(params: types.HoverParams) -> types.Hover | None:
    if (opened := _server.opened.get(params.text_document.uri)) is None:
        return None
    found = await _server.aside(lambda: hover(opened.document, opened.offset(params.position)))
    if found is None:
        return None
    return types.Hover(types.MarkupContent(types.MarkupKind.Markdown, found[1]), opened.range(found[0]))


@_server.feature(types.TEXT_DOCUMENT_COMPLETION)
async def _complete(params: types.CompletionParams) -> list[types.CompletionItem]:
    if (opened := _server.opened.get(params.text_document.uri)) is None:
        return []
    return [
        types.CompletionItem(label, kind=types.CompletionItemKind[kind.title()], detail=detail or None)
        for label, kind, detail in completions(opened.document, opened.offset(params.position))
    ]


@_server.feature(types.TEXT_DOCUMENT_DEFINITION)
async def _define(params: types.DefinitionParams) -> types.Location | None:
    if (opened := _server.opened.get(params.text_document.uri)) is None:
        return None
    symbol = opened.document.symbols.definition(opened.offset(params.position))
    return types.Location(params.text_document.uri, opened.range(symbol.span)) if symbol else None


@_server.feature(types.TEXT_DOCUMENT_CODE_ACTION, types.CodeActionOptions([types.CodeActionKind.QuickFix]))
async def _quick_fixes(params: types.CodeActionParams) -> list[types.CodeAction]:
    if (opened := _server.opened.get(uri := params.text_document.uri)) is None:
        return []
    first, last = opened.offset(params.range.start), opened.offset(params.range.end)

    def actions() -> list[types.CodeAction]:
        return [
            types.CodeAction(
                f"Write {new}",
                types.CodeActionKind.QuickFix,
                [opened.diagnostic(error)],
                edit=types.WorkspaceEdit({uri: [types.TextEdit(opened.range(span), new)]}),
            )
            for error in opened.document.checked.errors
            if error.span and error.span.start <= last and first <= error.span.end
            for span, new in opened.document.edits(error)
        ]

    return await _server.aside(actions)
