"""Rewritings of a problem, each with an inverse that maps points, rays and multipliers back."""
