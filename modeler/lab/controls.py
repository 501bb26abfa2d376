"""The page's own elements: the editor, a slider with its number, and the plane with its stepper."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from nicegui import ui

from modeler.data.numerals import typed_number
from modeler.errors import ModelError
from modeler.installation import GRAMMAR
from modeler.lab.picture import Picture, clicked_point, iterates
from modeler.lab.sampling import View
from modeler.lab.sliders import Slider

_CLICK = """(event) => {
    const box = event.currentTarget.getBoundingClientRect();
    emit((event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height);
}"""
_LEGEND = "Click to set the start ○. Blue: feasible. Green: the contour of the answer ★."
_EMPTY_LEGEND = "No point is feasible. Each inequality tints the side that it allows."
_MOST_ZOOM = 1e9  # beyond it, rounding shows in the picture


def icon_button(icon: str, label: str, action: Callable[[], Any]) -> Any:
    button = ui.button(icon=icon, on_click=action).props("flat dense round")
    button.props.update({"aria-label": label, "title": label})
    return button


class Editor(ui.element, component="editor.js"):  # type: ignore[call-arg]
    def __init__(self, text: str, on_edit: Callable[[str], None]) -> None:
        _ = ui.codemirror  # loading it puts CodeMirror in the page's import map
        super().__init__()
        grammar = json.loads(GRAMMAR.with_name("opt.tmLanguage.json").read_text(encoding="utf-8"))
        self.props.update(initial=text, patterns=grammar["patterns"])
        self.classes("editor").on("edit", lambda event: on_edit(str(event.args)))

    def underline(self, text: str, errors: list[ModelError]) -> None:
        def units(offset: int) -> int:
            return len(text[:offset].encode("utf-16-le", "surrogatepass")) // 2

        places = []
        for error in errors:
            if error.span and text:
                start = error.span.start - (error.span.start == error.span.end > 0)
                end = max(error.span.end, start + 1)
                places.append((units(start), units(end), f"{error.cause}\n{error.fix}"))
        self.run_method("underline", text, [place for place in places if place[0] < place[1]])


class Dial:
    """A number typed beyond the slider's ends moves the ends."""

    def __init__(self, slider: Slider, on_move: Callable[[str, float | None], None]) -> None:
        self.slider, self._on_move, self._is_quiet = slider, on_move, False
        with ui.element().classes("dial") as row:
            row.props["data-name"] = slider.name
            ui.label(slider.name).classes("dial-name")
            low, high, step = slider.span(slider.value)
            self._bar = ui.slider(min=low, max=high, step=step, value=low, on_change=self._dragged)
            self._field = ui.input().props("dense outlined hide-bottom-space no-error-icon")
            self._field.on("change", self._typed, js_handler="(text) => emit(text)")
            self._reset = icon_button("undo", "Back to the model's value", self._back)
            self._bar.props["aria-label"] = self._field.props["aria-label"] = slider.name
        if not slider.is_given:
            ui.label(f"The model gives {slider.name} no value, so it starts at 1.").classes("hint")
        self.show(slider.value, is_moved=False)

    def show(self, value: float, is_moved: bool) -> None:
        self._is_quiet = True
        if not self._bar.min <= value <= self._bar.max and math.isfinite(value):
            low, high, self._bar.props["step"] = self.slider.span(value)
            self._bar.min, self._bar.max = min(low, self._bar.min), max(high, self._bar.max)
        self._bar.value = value
        self._is_quiet = False
        self._show_number(value, is_moved)

    def _show_number(self, value: float, is_moved: bool) -> None:
        self._field.value, self._field.error = f"{value:.10g}", None
        self._reset.set_enabled(is_moved)

    def _dragged(self, event: Any) -> None:
        if not self._is_quiet:
            self._show_number(event.value, is_moved=True)
            self._on_move(self.slider.name, float(event.value))

    def _typed(self, event: Any) -> None:
        try:
            value = typed_number(str(event.args))
        except ValueError:
            value = math.nan
        if math.isnan(value):
            self._field.error = "not a number"
        else:
            self.show(value, is_moved=True)
            self._on_move(self.slider.name, value)

    def _back(self) -> None:
        self._is_quiet = True  # narrower ends move the value
        self._bar.min, self._bar.max, self._bar.props["step"] = self.slider.span(self.slider.value)
        self.show(self.slider.value, is_moved=False)
        self._on_move(self.slider.name, None)


class Plane:
    def __init__(
        self, on_start: Callable[[tuple[float, float] | None], None], on_view: Callable[[View | None], None]
    ) -> None:
        self._on_start, self._on_view = on_start, on_view
        self._picture: Picture | None = None
        self._start: tuple[float, float] | None = None
        with ui.element().classes("plane") as self.element:
            with ui.element().classes("layers").on("click", self._clicked, js_handler=_CLICK):
                self._scenery, self._iterates = ui.html().classes("scenery"), ui.html().classes("iterates")
            with ui.element().classes("stepper"):
                icon_button("chevron_left", "Previous step", lambda: self._step_by(-1))
                self._step = ui.slider(min=0, max=1, value=1, on_change=self._draw_iterates)
                self._step.props("color=deep-orange aria-label=Step")
                icon_button("chevron_right", "Next step", lambda: self._step_by(1))
                icon_button("zoom_in", "Zoom in", lambda: self._zoom(0.5))
                icon_button("zoom_out", "Zoom out", lambda: self._zoom(2.0))
                icon_button("fit_screen", "Fit the view", lambda: on_view(None))
                self._reset = icon_button("undo", "Back to the model's start", lambda: on_start(None))
            self._caption = ui.label().classes("caption")
            self._legend = ui.label(_LEGEND).classes("hint")
        self.element.visible = False

    def show(self, picture: Picture | None, start: tuple[float, float] | None) -> None:
        self._picture, self._start = picture, start
        self.element.visible = picture is not None
        if picture:
            self._scenery.content = picture.scenery
            self._legend.text = _EMPTY_LEGEND if picture.is_empty else _LEGEND
            self._step.max = max(len(picture.captions) - 1, 1)
            self._step.value = self._step.max
            self._step.set_enabled(len(picture.captions) > 1)
            self._reset.set_enabled(start is not None)
            self._draw_iterates()

    def _current(self, picture: Picture) -> int:
        return min(int(self._step.value), len(picture.captions) - 1)

    def _draw_iterates(self) -> None:
        if (picture := self._picture) is None or not picture.paths:
            self._iterates.content = self._caption.text = ""
            return
        step = self._current(picture)
        self._iterates.content = iterates(picture, step, self._start)
        self._caption.text = picture.captions[step]

    def _step_by(self, steps: int) -> None:
        self._step.value += steps

    def _zoom(self, factor: float) -> None:
        """About the iterate that is shown."""
        if picture := self._picture:
            view = picture.view
            point = picture.paths[0][self._current(picture)] if picture.paths else np.array(view.centre)
            zoomed = view.zoomed(factor, point if view.holds(point) else np.array(view.centre))
            if (1 + np.abs(view.centre).max()) / _MOST_ZOOM < min(zoomed.reach) or factor > 1:
                self._on_view(zoomed)

    def _clicked(self, event: Any) -> None:
        if self._picture and (point := clicked_point(self._picture.view, *map(float, event.args))):
            self._on_start(point)
