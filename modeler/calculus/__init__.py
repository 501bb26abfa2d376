"""Derivatives, ranges, curvature and Lipschitz bounds of expressions."""
