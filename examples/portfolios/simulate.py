"""Write this folder's tables. The figures are invented for teaching, and are not market data."""

import numpy as np
import pandas as pd

assets = pd.DataFrame(
    {
        "return": [0.03, 0.042, 0.075, 0.095, 0.06, 0.035],
        "volatility": [0.05, 0.07, 0.16, 0.22, 0.14, 0.15],
        "limit": [0.4, 0.3, 0.3, 0.15, 0.15, 0.1],
        "risk budget": [0.1, 0.15, 0.3, 0.2, 0.15, 0.1],
    },
    pd.Index(["treasuries", "credit", "stocks", "emerging", "property", "gold"], name="asset"),
)
correlation = np.array(
    [
        [1.0, 0.6, -0.1, -0.1, 0.1, 0.2],
        [0.6, 1.0, 0.3, 0.3, 0.3, 0.1],
        [-0.1, 0.3, 1.0, 0.7, 0.6, 0.0],
        [-0.1, 0.3, 0.7, 1.0, 0.5, 0.2],
        [0.1, 0.3, 0.6, 0.5, 1.0, 0.1],
        [0.2, 0.1, 0.0, 0.2, 0.1, 1.0],
    ]
)
covariance = correlation * np.outer(assets["volatility"], assets["volatility"])

# Student's t with 5 degrees of freedom, scaled to that covariance: its tails are heavier than a Gaussian's.
random = np.random.RandomState(0)
shocks = random.randn(200, 6) @ np.linalg.cholesky(covariance).T * np.sqrt(3 / random.chisquare(5, (200, 1)))
scenarios = pd.DataFrame(assets["return"].to_numpy() + shocks, columns=assets.index)

assets.to_csv("assets.csv")
pd.DataFrame(covariance, assets.index, assets.index).to_csv("covariance.csv", float_format="%.6g")
scenarios.to_csv("scenarios.csv", index=False, float_format="%.4f")
