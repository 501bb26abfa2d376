"""A labelled two-asset portfolio with a closed-form answer, for the tests of the interface."""

TEXT = """\
param mu[n], Sigma[n, n]
param gamma = 5
var x[n]
let risk = x' @ Sigma @ x
let assets = n
maximize mu' @ x - gamma / 2 * risk
subject to
  budget: sum(x) == 1
  x >= 0
"""
DATA = {"mu": {"bonds": 0.03, "stocks": 0.08}, "Sigma": [[0.01, 0], [0, 0.04]]}


def stocks(gamma):
    """Where the two marginal returns, 0.03 - 0.01 gamma (1 - s) and 0.08 - 0.04 gamma s, are equal."""
    return min(1.0, 0.2 + 1 / gamma)
