"""One open page: its layout, its files, and the loop that keeps its panels up to date."""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import PurePosixPath
from typing import Any

from nicegui import background_tasks, ui

from backends.settings import OPTIONS
from modeler.errors import ModelError
from modeler.lab import markup, study
from modeler.lab.controls import Dial, Editor, Plane
from modeler.lab.files import Folder
from modeler.lab.sliders import Slider
from modeler.lab.study import Request
from modeler.lab.workers import Cancelled, Workers

Step = Callable[[Request], Any]

_TABS: dict[str, Step] = {
    "KKT conditions": study.conditions,
    "Explanation": study.explanation,
    "Methods side by side": study.methods,
}
_GRACE = 0.3  # seconds that an outdated solve may go on, so that a slider in motion still shows answers
_REST = 0.3  # seconds without a change before the slow panels are begun
_FIRST_MODEL = """# Drag a slider, or edit this text.
param radius = 1
param steepness = 4

var x, y
start x = -0.6
start y = 0.7

minimize (1.2 - x)^2 + steepness * (y - x^2)^2
subject to
  disc: x^2 + y^2 <= radius^2
  floor: y >= -0.5
"""


@dataclass(frozen=True)
class Lab:
    """What all pages share."""

    folder: Folder
    examples: Folder
    first: str | None  # the model to open
    workers: Workers


class Page:
    def __init__(self, lab: Lab) -> None:
        self._lab = lab
        name, text = "untitled.opt", _FIRST_MODEL
        if lab.first:
            try:
                name, text = lab.first, lab.folder.read(lab.first)
            except ModelError as error:
                ui.notify(error.cause, type="negative")
        self._request, self._saved = Request(lab.folder.root, name, text), text
        self._read: tuple[str, int] | None = None  # the text and serial whose mistakes are shown
        self._is_sound = self._is_cancelled = False
        self._shown: dict[Step, Request] = {}  # what each panel was computed for
        self._own_polish = True  # the model's own choice
        self._dials: dict[str, Dial] = {}
        self._wake = asyncio.Event()
        self._lay_out()
        task = background_tasks.create(self._keep_up())
        ui.context.client.on_connect(self._wake.set)
        ui.context.client.on_disconnect(self._cancel)
        ui.context.client.on_delete(lambda: task.cancel())

    def _lay_out(self) -> None:
        with ui.element("header"):
            ui.label("Modeler").classes("brand")
            self._menu("Examples", self._lab.examples)
            self._menu("Open", self._lab.folder)
            ui.button("Save", on_click=self._save, color=None).props("flat no-caps")
            self._title = ui.label(self._request.name).classes("file-name")
            ui.space()
            with ui.element().classes("busy") as self._busy:
                ui.spinner(color="white")
                ui.button("Cancel", on_click=self._cancel, color=None).props("outline no-caps")
            ui.button("Solve again", on_click=self._solve_again, color=None).props("flat no-caps")
        with ui.element().classes("halves"):
            with ui.element().classes("side"):
                with ui.element().classes("card"):
                    self._editor = Editor(self._request.text, self._edited)
                    self._mistakes = ui.html().classes("mistakes").props("role=alert")
                self._typeset = ui.html().classes("card typeset")
            with ui.element().classes("side") as self._results:
                self._lay_out_results()
        self._busy.visible = False

    def _lay_out_results(self) -> None:
        with ui.element().classes("card outcome"):
            self._plane = Plane(lambda start: self._change(start=start), self._look)
            with ui.element().classes("numbers"):
                self._sliders = ui.element().classes("sliders")
                with ui.element().classes("options"):
                    choices = {"": "default", **{name: name for name in OPTIONS["method"].choices}}
                    self._method = ui.select(choices, label="Method", value="").props(
                        "dense outlined options-dense"
                    )
                    self._method.on_value_change(lambda event: self._change(method=event.value or None))
                    self._newton = ui.checkbox("Newton steps", value=True).props("dense")
                    self._newton.on_value_change(self._ticked)
                self._answer = ui.html().classes("answer")
            self._panels = {study.progress: ui.html().classes("progress")}
        with ui.element().classes("card"):
            with ui.tabs(value=next(iter(_TABS))).props("dense no-caps align=left") as self._tabs:
                for name in _TABS:
                    ui.tab(name)
            for step in _TABS.values():
                self._panels[step] = ui.html().classes(f"panel {step.__name__}")
            self._tabs.on_value_change(self._show_tab)
            self._show_tab()

    def _show_tab(self) -> None:
        for name, step in _TABS.items():
            self._panels[step].visible = name == self._tabs.value
        if study.solve in self._shown:  # a solve that was cancelled stays so
            self._is_cancelled = False
        self._wake.set()

    # Files

    def _menu(self, label: str, folder: Folder) -> None:
        def fill() -> None:
            with menu.clear():
                for name in (names := folder.models()):
                    ui.menu_item(name, partial(self._open, folder, name)).props("dense")
                if not names:
                    ui.menu_item(f"There is no .opt file in {folder.root}").props("disable")

        with ui.button(label, color=None).props("flat no-caps icon-right=arrow_drop_down"):
            menu = ui.menu().on("before-show", fill)

    async def _ask(self, question: str, yes: str, name: str | None = None) -> str | None:
        """`None` for no. Given a name, the dialog offers it for editing, and a yes returns it."""
        with self._results.client.content, ui.dialog() as dialog, ui.card().classes("question"):
            ui.label(question)
            field = None if name is None else ui.input("File name", value=name).props("autofocus")

            def agree() -> None:
                dialog.submit(field.value if field else yes)

            if field:
                field.on("keydown.enter", agree)
            with ui.card_actions().props("align=right"):
                ui.button("Cancel", on_click=dialog.close).props("flat no-caps")
                ui.button(yes, on_click=agree).props("no-caps")
        try:
            return await dialog
        finally:
            dialog.delete()

    async def _text(self) -> str:
        """With the keystrokes that the editor has not sent yet."""
        return str(await self._editor.run_method("text", timeout=30))

    async def _open(self, folder: Folder, name: str) -> None:
        is_changed = await self._text() != self._saved
        if is_changed and not await self._ask(
            f"{self._request.name} has changes that are not saved.", "Discard them"
        ):
            return
        try:
            self._saved = folder.read(name)
        except ModelError as error:
            self._complain(error)
            return
        self._editor.run_method("open", self._saved)
        self._title.text, self._method.value = name, ""
        self._change(root=folder.root, name=name, text=self._saved, values=(), start=None, view=None)
        self._set_sliders(())
        self._plane.show(None, None)
        for panel in (self._typeset, self._mistakes, self._answer, *self._panels.values()):
            panel.content = ""
        self._solve_again()

    async def _save(self) -> None:
        folder, request = self._lab.folder, self._request
        offered = request.name if request.root == folder.root else PurePosixPath(request.name).name
        if not (name := await self._ask(f"Save in {folder.root}", "Save", offered)):
            return
        name += ".opt" * (not PurePosixPath(name).suffix)
        text = await self._text()
        try:
            try:
                folder.save(name, text, replace=False)
            except FileExistsError:
                if not await self._ask(f"{name} exists already.", "Replace it"):
                    return
                folder.save(name, text, replace=True)
        except ModelError as error:
            self._complain(error)
            return
        self._title.text, self._saved = name, text
        self._editor.run_method("markSaved", text)
        self._change(root=folder.root, name=name, text=text)
        self._solve_again()  # data files are now sought beside the new file
        ui.notify(f"Saved {name}")

    def _complain(self, error: ModelError) -> None:
        with self._results:
            ui.notify(f"{error.cause}: {error.fix}", type="negative", multi_line=True)

    # What the user changes

    def _change(self, **fields: Any) -> None:
        self._request, self._is_cancelled = replace(self._request, **fields), False
        self._wake.set()

    def _edited(self, text: str) -> None:
        self._change(text=text, serial=self._request.serial + 1, start=None, view=None)

    def _moved(self, name: str, value: float | None) -> None:
        values = {**dict(self._request.values), name: value}
        self._change(values=tuple((name, value) for name, value in values.items() if value is not None))

    def _ticked(self) -> None:
        polish = None if self._newton.value == self._own_polish else self._newton.value
        if polish != self._request.polish:
            self._change(polish=polish)

    def _look(self, view: Any) -> None:
        self._shown.pop(study.solve, None)
        self._change(view=view)

    def _solve_again(self) -> None:
        self._change(serial=self._request.serial + 1)

    def _cancel(self) -> None:
        self._is_cancelled = True

    # Keeping up

    async def _keep_up(self) -> None:
        while True:
            await self._wake.wait()
            self._wake.clear()
            self._busy.visible = True
            try:
                await self._refresh()
            except Cancelled:
                pass
            except Exception:  # one bad moment must not leave the page dead
                logging.exception("the page could not be brought up to date")
            self._busy.visible = self._wake.is_set()

    async def _refresh(self) -> None:
        if self._read != (self._request.text, self._request.serial):
            await self._show_reading(self._request)
        request = self._request
        if self._is_cancelled or not self._is_sound or self._read != (request.text, request.serial):
            return
        if self._shown.get(study.solve) != request:
            await self._show_answer(request)
        for step in (_TABS[self._tabs.value], *[study.progress] * (not self._plane.element.visible)):
            if self._shown.get(study.solve) != request or self._wake.is_set() or self._is_cancelled:
                return
            if self._shown.get(step) != request:
                await self._show_panel(step, request)

    async def _call(self, step: Step, request: Request, grace: float) -> Any:
        patient_until = time.monotonic() + grace

        def should_stop() -> bool:
            is_hidden = step in _TABS.values() and step is not _TABS[self._tabs.value]
            is_outdated = is_hidden or self._request != request
            return self._is_cancelled or is_outdated and time.monotonic() > patient_until

        return await self._lab.workers.call(step, request, should_stop)

    async def _show_reading(self, request: Request) -> None:
        self._results.classes("stale")
        try:
            reading = await self._call(study.read, request, _GRACE)
        except ModelError as error:
            reading = study.Reading([error])
        self._read, self._is_sound = (request.text, request.serial), not reading.errors
        self._editor.underline(request.text, reading.errors)
        self._mistakes.content = markup.mistakes(reading.errors)
        self._typeset.content = reading.typeset or self._typeset.content
        self._typeset.classes(**{"remove" if reading.typeset else "add": "stale"})
        if self._is_sound:
            self._set_sliders(reading.sliders)
            if reading.polish != self._own_polish:
                self._request = replace(self._request, polish=None)
                self._newton.value = self._own_polish = reading.polish
            self._results.classes(remove="stale")

    def _set_sliders(self, sliders: tuple[Slider, ...]) -> None:
        """A moved slider keeps its place through an edit, unless its own declaration changes."""
        if sliders == tuple(dial.slider for dial in self._dials.values()):
            return
        kept = {s.name for s in sliders if s.name in self._dials and self._dials[s.name].slider == s}
        values = tuple((name, value) for name, value in self._request.values if name in kept)
        self._request = replace(self._request, values=values)
        with self._sliders.clear():
            self._dials = {slider.name: Dial(slider, self._moved) for slider in sliders}
        for name, value in values:
            self._dials[name].show(value, is_moved=True)

    async def _show_answer(self, request: Request) -> None:
        self._shown.clear()
        # On their parent, since a change to a panel itself would send all its content again.
        self._results.classes(" ".join(f"old-{step.__name__}" for step in (study.solve, *self._panels)))
        self._plane.element.classes("stale")
        try:
            answer = await self._call(study.solve, request, _GRACE)
        except (ModelError, Cancelled) as error:
            if isinstance(error, ModelError) or self._is_cancelled:
                self._answer.content = (
                    markup.mistakes([error]) if isinstance(error, ModelError) else "Cancelled."
                )
                self._results.classes(remove="old-solve")
                self._clear_panels()
            return
        if answer.is_interrupted and not self._is_cancelled:
            return
        self._answer.content = answer.html
        self._plane.show(answer.picture, request.start)
        self._panels[study.progress].visible = answer.picture is None
        if self._request.view is request.view and self._request.text == request.text:
            self._request = replace(self._request, view=answer.picture and answer.picture.view)
        if self._request == request:
            for name in self._dials.keys() & answer.scalars.keys() - dict(request.values).keys():
                self._dials[name].show(answer.scalars[name], is_moved=False)  # it may follow another
        self._results.classes(remove="old-solve")
        self._plane.element.classes(remove="stale")
        if answer.is_interrupted:
            self._clear_panels()
        elif not self._wake.is_set():
            self._shown[study.solve] = request

    def _clear_panels(self) -> None:
        """Without an answer none is computed, and the old ones may be of another model."""
        for panel in self._panels.values():
            panel.content = ""

    async def _show_panel(self, step: Step, request: Request) -> None:
        if step is not study.conditions:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._wake.wait(), _REST)
                return
        try:
            html = await self._call(step, request, 0.0)
        except ModelError as error:
            html = markup.mistakes([error])
        except Cancelled:
            if self._is_cancelled:
                self._panels[step].content = "Cancelled."
            raise
        self._panels[step].content, self._shown[step] = html, request
        self._results.classes(remove=f"old-{step.__name__}")
