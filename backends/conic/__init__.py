"""Quadratic problems over a `ConicForm`: scaled, solved by Clarabel, polished and checked."""
