"""Problems 6 to 66 of Hock and Schittkowski, Test Examples for Nonlinear Programming Codes (1981)."""

# Each formula runs on numbers, text and symbols alike, so its unknowns have no one type.
# mypy: allow-untyped-defs

from numpy import exp, inf, log, sin, sqrt

from benchmarks.nonconvex.problems import problem

ROOT2 = sqrt(2)


def _rosenbrock(a, b):
    return 100 * (b - a**2) ** 2 + (1 - a) ** 2


hs6 = problem(0, [-1.2, 1])(lambda a, b: ((1 - a) ** 2, [10 * (b - a**2)], []))
hs7 = problem(-sqrt(3), [2, 2])(lambda a, b: (log(1 + a**2) - b, [(1 + a**2) ** 2 + b**2 - 4], []))
hs8 = problem(-1, [2, 1])(lambda a, b: (-1, [a**2 + b**2 - 25, a * b - 9], []))
hs10 = problem(-1, [-10, 10])(lambda a, b: (a - b, [], [-3 * a**2 + 2 * a * b - b**2 + 1]))
hs11 = problem(-8.498464223, [4.9, 0.1])(lambda a, b: ((a - 5) ** 2 + b**2 - 25, [], [b - a**2]))
hs12 = problem(-30, [0, 0])(
    lambda a, b: (a**2 / 2 + b**2 - a * b - 7 * a - 7 * b, [], [25 - 4 * a**2 - b**2])
)
hs13 = problem(1, [-2, -2], 0)(lambda a, b: ((a - 2) ** 2 + b**2, [], [(1 - a) ** 3 - b]))
hs14 = problem(9 - 2.875 * sqrt(7), [2, 2])(
    lambda a, b: ((a - 2) ** 2 + (b - 1) ** 2, [a - 2 * b + 1], [1 - a**2 / 4 - b**2])
)
hs15 = problem(306.5, [-2, 1], upper=[0.5, inf])(lambda a, b: (_rosenbrock(a, b), [], [a * b - 1, a + b**2]))
hs16 = problem(0.25, [-2, 1], [-0.5, -inf], [0.5, 1])(
    lambda a, b: (_rosenbrock(a, b), [], [a + b**2, a**2 + b])
)
hs17 = problem(1, [-2, 1], [-0.5, -inf], [0.5, 1])(lambda a, b: (_rosenbrock(a, b), [], [b**2 - a, a**2 - b]))
hs18 = problem(5, [2, 2], [2, 0], 50)(lambda a, b: (a**2 / 100 + b**2, [], [a * b - 25, a**2 + b**2 - 25]))


@problem(-6961.81381, [20.1, 5.84], [13, 0], 100)
def hs19(a, b):
    return (
        (a - 10) ** 3 + (b - 20) ** 3,
        [],
        [(a - 5) ** 2 + (b - 5) ** 2 - 100, 82.81 - (b - 5) ** 2 - (a - 6) ** 2],
    )


@problem(81.5 - 25 * sqrt(3), [-2, 1], [-0.5, -inf], [0.5, inf])
def hs20(a, b):
    return _rosenbrock(a, b), [], [a + b**2, a**2 + b, a**2 + b**2 - 1]


@problem(1, [2, 2])
def hs22(a, b):
    return (a - 2) ** 2 + (b - 1) ** 2, [], [2 - a - b, b - a**2]


@problem(2, [3, 1], -50, 50)
def hs23(a, b):
    return a**2 + b**2, [], [a + b - 1, a**2 + b**2 - 1, 9 * a**2 + b**2 - 9, a**2 - b, b**2 - a]


@problem(0, [-2.6, 2, 2])
def hs26(a, b, c):
    return (a - b) ** 2 + (b - c) ** 4, [(1 + b**2) * a + c**4 - 3], []


@problem(0.04, [2, 2, 2])
def hs27(a, b, c):
    return (a - 1) ** 2 / 100 + (b - a**2) ** 2, [a + c**2 + 1], []


@problem(-16 * ROOT2, [1, 1, 1])
def hs29(a, b, c):
    return -a * b * c, [], [48 - a**2 - 2 * b**2 - 4 * c**2]


@problem(1, [1, 1, 1], [1, -10, -10], 10)
def hs30(a, b, c):
    return a**2 + b**2 + c**2, [], [a**2 + b**2 - 1]


@problem(6, [1, 1, 1], [-10, 1, -10], [10, 10, 1])
def hs31(a, b, c):
    return 9 * a**2 + b**2 + 9 * c**2, [], [a * b - 1]


@problem(1, [0.1, 0.7, 0.2], 0)
def hs32(a, b, c):
    return (a + 3 * b + c) ** 2 + 4 * (a - b) ** 2, [1 - a - b - c], [6 * b + 4 * c - a**3 - 3]


@problem(ROOT2 - 6, [0, 0, 3], 0, [inf, inf, 5])
def hs33(a, b, c):
    return (a - 1) * (a - 2) * (a - 3) + c, [], [c**2 - a**2 - b**2, a**2 + b**2 + c**2 - 4]


@problem(-log(log(10)), [0, 1.05, 2.9], 0, [100, 100, 10])
def hs34(a, b, c):
    return -a, [], [b - exp(a), c - exp(b)]


@problem(-1, [2, 2, 2, 2])
def hs39(a, b, c, d):
    return -a, [b - a**3 - c**2, a**2 - b - d**2], []


@problem(-0.25, [0.8] * 4)
def hs40(a, b, c, d):
    return -a * b * c * d, [a**3 + b**2 - 1, a**2 * d - c, d**2 - b], []


@problem(28 - 10 * ROOT2, [1] * 4)
def hs42(a, b, c, d):
    return (a - 1) ** 2 + (b - 2) ** 2 + (c - 3) ** 2 + (d - 4) ** 2, [a - 2, c**2 + d**2 - 2], []


@problem(-44, [0] * 4)
def hs43(a, b, c, d):
    rows = [8 - a**2 - b**2 - c**2 - d**2 - a + b - c + d, 10 - a**2 - 2 * b**2 - c**2 - 2 * d**2 + a + d]
    rows += [5 - 2 * a**2 - b**2 - c**2 - 2 * a + b + d]
    return a**2 + b**2 + 2 * c**2 + d**2 - 5 * a - 5 * b - 21 * c + 7 * d, [], rows


@problem(0, [ROOT2 / 2, 1.75, 0.5, 2, 2])
def hs46(a, b, c, d, e):
    rows = [a**2 * d + sin(d - e) - 1, b + c**4 * d**2 - 2]
    return (a - b) ** 2 + (c - 1) ** 2 + (d - 1) ** 4 + (e - 1) ** 6, rows, []


@problem(0, [2, ROOT2, -1, 2 - ROOT2, 0.5])
def hs47(a, b, c, d, e):
    rows = [a + b**2 + c**3 - 3, b - c**2 + d - 1, a * e - 1]
    return (a - b) ** 2 + (b - c) ** 3 + (c - d) ** 4 + (d - e) ** 4, rows, []


@problem(-3.456, [1, 1, 1, 0.50973968, 0.50973968, 0.50973968, 0.98511078])
def hs56(a, b, c, d, e, f, g):
    rows = [side - 4.2 * sin(angle) ** 2 for side, angle in ((a, d), (b, e), (c, f))]
    return -a * b * c, [*rows, a + 2 * b + 2 * c - 7.2 * sin(g) ** 2], []


@problem(0.02845966972, [0.42, 5], [0.4, -4])
def hs57(a, b):
    weeks = (
        "8 8 10 10 10 10 12 12 12 12 14 14 14 16 16 16 18 18 20 20 20 22 22 22 24 24 24 26 26 26 28 28 30 "
    )
    weeks += "30 30 32 32 34 36 36 38 38 40 42"
    left = (
        "49 49 48 47 48 47 46 46 45 43 45 43 43 44 43 43 46 45 42 42 43 41 41 40 42 40 40 41 40 41 41 40 40 "
    )
    left += "40 38 41 40 40 41 38 40 40 39 39"
    pairs = zip(map(int, weeks.split()), map(int, left.split()), strict=True)
    misfit = sum((y / 100 - a - (0.49 - a) * exp(-b * (t - 8))) ** 2 for t, y in pairs)
    return misfit, [], [0.49 * b - a * b - 0.09]


@problem(-7.8027894, [90, 10], 0, [75, 65])  # as corrected in CUTEst; the book has -7.804226
def hs59(a, b):
    value = -75.196 + 3.8112 * a - 0.12694 * a**2 + 0.0020567 * a**3 - 1.0345e-5 * a**4 + 6.8306 * b
    value += -0.030234 * a * b + 1.28134e-3 * b * a**2 + 2.266e-7 * a**4 * b - 0.25645 * b**2
    value += 0.0034604 * b**3 - 1.3514e-5 * b**4 + 28.106 / (b + 1) + 5.2375e-6 * a**2 * b**2
    value += 6.3e-8 * a**3 * b**2 - 7e-10 * a**3 * b**3 - 3.405e-4 * a * b**2 + 1.6638e-6 * a * b**3
    value += 2.8673 * exp(0.0005 * a * b) - 3.5256e-5 * a**3 * b
    return value, [], [a * b - 700, b - a**2 / 125, (b - 50) ** 2 - 5 * (a - 55)]


@problem(0.03256820025, [2, 2, 2], -10, 10)
def hs60(a, b, c):
    return (a - 1) ** 2 + (a - b) ** 2 + (b - c) ** 4, [a * (1 + b**2) + c**4 - 4 - 3 * ROOT2], []


@problem(-143.6461422, [0, 0, 0])
def hs61(a, b, c):
    rows = [3 * a - 2 * b**2 - 7, 4 * a - c**2 - 11]
    return 4 * a**2 + 2 * b**2 + 2 * c**2 - 33 * a + 16 * b - 24 * c, rows, []


@problem(961.7151721, [2, 2, 2], 0)
def hs63(a, b, c):
    rows = [8 * a + 14 * b + 7 * c - 56, a**2 + b**2 + c**2 - 25]
    return 1000 - a**2 - 2 * b**2 - c**2 - a * b - a * c, rows, []


@problem(6299.842428, [1, 1, 1], 1e-5)
def hs64(a, b, c):
    return 5 * a + 50000 / a + 20 * b + 72000 / b + 10 * c + 144000 / c, [], [1 - 4 / a - 32 / b - 120 / c]


@problem(0.9535288567, [-5, 5, 0], [-4.5, -4.5, -5], [4.5, 4.5, 5])
def hs65(a, b, c):
    return (a - b) ** 2 + (a + b - 10) ** 2 / 9 + (c - 5) ** 2, [], [48 - a**2 - b**2 - c**2]


@problem(0.5181632741, [0, 1.05, 2.9], 0, [100, 100, 10])
def hs66(a, b, c):
    return 0.2 * c - 0.8 * a, [], [b - exp(a), c - exp(b)]
