"""Numerics on arrays. Nothing here knows the language."""
