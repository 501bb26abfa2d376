"""What was read from each file, for `explain` and `check`."""

from __future__ import annotations

from modeler.data.arrays import described
from modeler.expressions.bound import BoundModel


def readings(model: BoundModel) -> list[str]:
    """A sentence for each param that came from a file, then the notes."""
    sentences = [
        f"`{name}` is {described(model.data[name].values.shape)}, from {origin}."
        for name, origin in model.origins.items()
        if name in model.data
    ]
    return sentences + [f"Note: {note}" for note in model.notes]
