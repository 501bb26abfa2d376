"""Lists of positions in a flat vector, held as strides where they follow a pattern."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from backends.arrays import Array


@dataclass(frozen=True, eq=False)
class Selection:
    """The positions `listed`; or else `start + i * jump + j * step` for `i < height`, `j < width`.

    Strided positions are read and written through views, at the speed of hand-written slices.
    """

    start: int = 0
    height: int = 1
    jump: int = 0
    width: int = 0
    step: int = 1
    listed: Array | None = None

    @staticmethod
    def run(start: int, count: int, step: int = 1) -> Selection:
        return Selection(start, width=count, step=step)

    @staticmethod
    def grid(start: int, height: int, jump: int, width: int, step: int) -> Selection:
        """Strided positions, as a single run where they form one."""
        if not height * width:
            return Selection.run(0, 0)
        if width == 1:
            return Selection.run(start, height, jump if height > 1 else 1)
        if height == 1 or jump == width * step:
            return Selection.run(start, height * width, step)
        return Selection(start, height, jump, width, step)

    @staticmethod
    def of(positions: Array) -> Selection:
        """From 0-based whole numbers, in an array of any shape."""
        flat = np.asarray(positions, dtype=np.intp).reshape(-1)
        if flat.size <= 1:
            return Selection.run(int(flat[0]) if flat.size else 0, flat.size)
        start, step = int(flat[0]), int(flat[1] - flat[0])
        breaks = np.diff(flat) != step
        width = int(breaks.argmax()) + 1
        if not breaks[width - 1]:
            return Selection.run(start, flat.size, step)
        if flat.size % width == 0 and width >= 8:  # shorter rows are quicker to gather
            grid = Selection(start, flat.size // width, int(flat[width]) - start, width, step)
            if np.array_equal(grid.indices(), flat):
                return grid
        return Selection(width=flat.size, listed=flat)

    @property
    def count(self) -> int:
        return self.height * self.width

    @property
    def contiguous(self) -> bool:
        return self.listed is None and self.height == 1 and (self.step == 1 or self.width <= 1)

    def indices(self) -> Array:
        if self.listed is not None:
            return self.listed
        firsts = self.start + self.jump * np.arange(self.height)
        return (firsts[:, None] + self.step * np.arange(self.width)).reshape(-1)

    def within(self, inner: Selection) -> Selection:
        """What this picks from what `inner` picks."""
        if inner.listed is not None:
            return Selection.of(inner.listed[self.indices()])
        if inner.height == 1 and self.listed is None:
            start = inner.start + self.start * inner.step
            return Selection.grid(
                start, self.height, self.jump * inner.step, self.width, self.step * inner.step
            )
        if self.listed is None and self.count:
            (row, column), down, across = (divmod(k, inner.width) for k in (self.start, self.jump, self.step))
            last_column = column + (self.height - 1) * down[1] + (self.width - 1) * across[1]
            if last_column < inner.width:  # no wrapping
                start, jump, step = (
                    r * inner.jump + c * inner.step for r, c in ((row, column), down, across)
                )
                return Selection.grid(inner.start + start, self.height, jump, self.width, step)
        rows, columns = np.divmod(self.indices(), max(inner.width, 1))
        return Selection.of(inner.start + rows * inner.jump + columns * inner.step)

    def same(self, other: Selection) -> bool:
        if self.listed is None and vars(self) == {**vars(other), "listed": None} and other.listed is None:
            return True
        return self.count == other.count and np.array_equal(self.indices(), other.indices())

    def read(self, vector: Array) -> Array:
        """The entries, as a view where possible; with two axes if `height` is over 1."""
        if self.listed is not None:
            return vector.take(self.listed)
        return self._view(vector, self.height, self.width)

    def writable(self, vector: Array) -> Array | None:
        """A view of each position once, to add `fold`ed values to; `None` if there is none."""
        height, width = (self.height if self.jump else 1), (self.width if self.step else min(self.width, 1))
        jump, step = abs(self.jump), abs(self.step)
        apart = height == 1 or width == 1 or jump >= width * step or step >= height * jump
        return self._view(vector, height, width) if self.listed is None and apart else None

    def fold(self, values: Array) -> Array:
        """One value for each position, summed over repeats, in the shape of `writable`."""
        if self.height > 1:
            values = values.reshape(self.height, self.width)
            values = values if self.jump else values.sum(axis=0)
        return values if self.step or not self.width else values.sum(axis=-1, keepdims=True)

    def _view(self, vector: Array, height: int, width: int) -> Array:
        if height == 1 and self.step > 0:
            return vector[self.start : self.start + width * self.step : self.step]
        unit = vector.strides[0]
        shape, strides = (height, width), (self.jump * unit, self.step * unit)
        if vector.flags.c_contiguous and self.count:
            view = np.ndarray(shape, vector.dtype, vector, self.start * unit, strides)
        else:
            view = np.lib.stride_tricks.as_strided(vector[self.start :], shape, strides)
        return view[0] if height == 1 else view
