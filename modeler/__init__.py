"""Minimise a smooth function over a convex set, from a readable model file."""
