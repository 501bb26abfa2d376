"""Huge models are refused before they allocate. They run in a process with caps on memory and time."""

import json
import os
import subprocess
import sys

import pytest

CAPPED = """
import json, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
resource.setrlimit(resource.RLIMIT_CPU, (120, 120))
import modeler
outcomes = []
for text in json.load(sys.stdin):
    try:
        outcomes.append(modeler.solve(text).status)
    except modeler.ModelError as error:
        outcomes.append(error.cause)
print(json.dumps(outcomes))
"""

DOUBLINGS = "".join(f"let a{i + 1} = sin(a{i}) + cos(a{i})\n" for i in range(60))
MODELS = {
    "var x[1000000000000]; minimize sumsq(x)": "the limit is 5e+08",
    "var x[100000000]; minimize sumsq(x)": "the limit in the memory left",
    "var x[12000000]; minimize sum(exp(x) - 2 * x)": "the limit in the memory left",
    "param A[100000, 100000] = 1; var x; minimize x^2": "too large",
    "let A = randn(100000, 100000); var x; minimize x^2": "too large",
    "let a = ones(100000); let A = a @ a'; var x; minimize x^2": "this product is too large",
    "var x[100000]; minimize sumsq(x @ x')": "this product is too large",
    "var x; minimize sum((x - i - j)^2 for i in 1..100000, j in 1..100000)": "1e+10 index values",
    "var x; minimize sum((x - i)^2 for i in 1..45000000)": "the limit in the memory left",
    "var x; minimize sum(sum((x - i - j)^2 for j in 1..i) for i in 1..1000000)": "5e+11 index values",
    "var x; minimize x^2; subject to x >= i for i in 1..1000000000": "1e+09 index values",
    "var x; minimize " + "exp(" * 500 + "x" + ")" * 500: "nested too deeply",
    "var x; minimize x^2 #" + "a" * 6_000_000: "the limit is 5,000,000",
    "var x; minimize x^2 + 9^9^9^9": "infinite",
    # These only look huge.
    "var x[1000000]; minimize sumsq(eye(1000000) @ x - 1)": "optimal",
    f"var x[2]; let a0 = x\n{DOUBLINGS}minimize sumsq(a60)": "stationary",
}


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_each_model_ends_as_it_should_under_the_caps():
    finished = subprocess.run(
        [sys.executable, "-c", CAPPED],
        input=json.dumps(list(MODELS)),
        capture_output=True,
        text=True,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # each thread reserves address space
    )
    assert finished.returncode == 0, finished.stderr
    for (text, expected), outcome in zip(MODELS.items(), json.loads(finished.stdout), strict=True):
        assert expected in outcome, text[:80]
