"""Rewrites an objective with convex kinks as a smooth one, over a larger set."""
