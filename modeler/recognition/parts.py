"""Recognised blocks, each with the recipe for its set."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from backends.arrays import Array
from backends.sets.base import ConvexSet
from backends.sets.box import Box
from backends.sets.product import Product
from modeler.recognition.adapters import Moved
from modeler.recognition.normal import NormalForm

Recipe = Callable[[], ConvexSet]  # a `partial`, so that it pickles and each solve gets a set of its own


@dataclass(frozen=True, eq=False)
class Part:
    """One block, or many that one set projects at once. `index` lists its entries in the set's order."""

    name: str
    index: Array | slice
    content: NormalForm
    recipe: Recipe | None  # `None` takes the general route
    keeps_symmetry: bool = False

    @property
    def size(self) -> int:
        return self.index.stop - self.index.start if isinstance(self.index, slice) else len(self.index)

    def builds(self, kind: Callable[..., ConvexSet]) -> bool:
        return isinstance(self.recipe, partial) and self.recipe.func is kind

    def make(self) -> ConvexSet:
        assert self.recipe is not None
        made = self.recipe()
        made.name = self.name
        return made


def listed(index: Array | slice) -> Array:
    return np.arange(index.start, index.stop) if isinstance(index, slice) else index


def places_in(columns: Array, wanted: Array) -> Array:
    """Where each wanted column stands among distinct columns in any order."""
    order = np.argsort(columns, kind="stable")
    return order[np.searchsorted(columns, wanted, sorter=order)]


def moved(recipe: Recipe, origin: Array, units: Array) -> Recipe:
    is_still = not origin.any() and bool(np.all(units == 1))
    return recipe if is_still else partial(Moved, recipe, origin.ravel(), units.ravel())


def product(size: int, recipes: Sequence[tuple[Array | slice, Recipe]]) -> ConvexSet:
    """The sets side by side; a single set on the entries in their own order stands for itself."""
    if len(recipes) == 1:
        [(index, recipe)] = recipes
        if isinstance(index, slice) or np.all(index[1:] > index[:-1]):
            return recipe()
    return Product(size, [(index, recipe()) for index, recipe in recipes])


def within(columns: Array, parts: Sequence[Part], form: NormalForm) -> Recipe:
    """The set on some sorted columns that the parts make, with the bounds on the entries that they leave."""
    recipes: list[tuple[Array | slice, Recipe]] = []
    left = np.ones(len(columns), dtype=bool)
    for part in parts:
        places = np.searchsorted(columns, listed(part.index))
        left[places] = False
        recipes.append((places, part.make))
    if left.any():
        box = partial(Box, form.lower[columns[left]], form.upper[columns[left]])
        recipes.append((np.flatnonzero(left), box))
    return partial(product, len(columns), recipes)
