"""Projections that iterate: inexact ones under a rule, and the general conic route."""
