"""Quadratic problems over a `ConicForm`: scaled, solved by Clarabel, polished and checked."""

from backends.conic.errors import Unbounded

__all__ = ["Unbounded"]
