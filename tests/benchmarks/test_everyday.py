"""Each everyday family is one problem for Modeler, its peers and its check. Nothing here looks at a time."""

import math
from importlib.util import find_spec

import numpy as np
import pytest

from benchmarks.everyday.cases import Entrant
from benchmarks.everyday.races import FAMILIES, growth, least_value, marked, score, speeds


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", FAMILIES)
def test_a_peer_reaches_the_same_value_and_a_wrong_answer_is_caught(name):
    if "lasso" in name and not find_spec("skglm"):
        pytest.skip("skglm is in the extra `bench`")
    case = FAMILIES[name](np.random.default_rng(0), 0.05)
    answer = case.ours.run(1e-7)
    least = score(case, answer)
    if name != "group_lasso":  # its one peer takes many seconds to compile
        assert score(case, list(case.peers.values())[-1].run(1e-8)) == pytest.approx(least, rel=1e-5)
    assert marked(case, Entrant(lambda _: 1.1 * answer), least).seconds == math.inf


def test_a_reference_that_can_be_beaten_is_an_error():
    case = FAMILIES["homework"](np.random.default_rng(0), 1)
    with pytest.raises(RuntimeError, match="below"):
        marked(case, case.ours, 1.01 * least_value(case))


def test_the_tables_have_a_cell_under_each_heading():
    for heading, _, row in (speeds(["homework"], [1]), growth(["homework"], 1, 10)):
        assert row.count("|") == heading.count("|") and "no answer" not in row
