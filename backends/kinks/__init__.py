"""Kinks of tall dense data: a program as a sum of terms, and its augmented Lagrangian."""
