"""The certificate's own derivatives, against finite differences."""

import numpy as np
import pytest

import modeler
from modeler.certificate.expansion import Expansion, Program


@pytest.mark.parametrize(
    "objective",
    [
        "sum(exp(X) .* sin(X')) + logsumexp(x)",
        "sumsq(X @ X' @ X[:, 1]) + norm(x)^3",
        "logdet(S + 9 * eye(2)) * x[1] + sum(x .* log(x))",
    ],
)
def test_the_lagrangian_to_second_order(objective):
    text = f"var x[3], X[2, 2]; var S[2, 2] symmetric; minimize {objective}"
    text += "; subject to sumsq(x) <= 1; exp(x) <= 4"
    model = modeler.parse(text).bind()._prepared.model
    program, random = Program(model, model.objective), np.random.default_rng(0)
    free, direction = random.uniform(0.5, 1, (2, program.first.size))
    multipliers = random.uniform(1, 2, 4)

    def lagrangian(length):
        local = Expansion(program, (free + length * direction)[program.column], 100)
        return (
            local,
            local.value + multipliers @ local.residuals,
            local.gradient + multipliers @ local.jacobian,
        )

    (here, _, gradient), ahead, behind = map(lagrangian, (0, 1e-5, -1e-5))
    assert gradient @ direction == pytest.approx((ahead[1] - behind[1]) / 2e-5, rel=1e-7)
    product = here.second_order(multipliers)[0].matrix @ direction
    assert product == pytest.approx((ahead[2] - behind[2]) / 2e-5, rel=1e-6, abs=1e-8)
