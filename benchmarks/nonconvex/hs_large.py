"""Problems 71 to 117 of Hock and Schittkowski, Test Examples for Nonlinear Programming Codes (1981)."""

# Each formula runs on numbers, text and symbols alike, so its unknowns have no one type.
# mypy: allow-untyped-defs

from functools import partial

from numpy import array, cos, exp, inf, log, sin, sqrt

from benchmarks.nonconvex.problems import problem

ROOT2 = sqrt(2)


def _dot(weights, terms):
    return sum(weight * term for weight, term in zip(weights, terms, strict=True) if weight)


@problem(17.0140173, [1, 5, 5, 1], 1, 5)
def hs71(a, b, c, d):
    return a * d * (a + b + c) + c, [a**2 + b**2 + c**2 + d**2 - 40], [a * b * c * d - 25]


@problem(727.67937, [1] * 4, 0.001, [4e5, 3e5, 2e5, 1e5])
def hs72(a, b, c, d):
    rows = [
        0.0401 - 4 / a - 2.25 / b - 1 / c - 0.25 / d,
        0.010085 - 0.16 / a - 0.36 / b - 0.64 / c - 0.64 / d,
    ]
    return 1 + a + b + c + d, [], rows


@problem(29.894378, [1] * 4, 0)
def hs73(*x):
    spread = sqrt(_dot([0.28, 0.19, 20.5, 0.62], [each**2 for each in x]))
    rows = [_dot([2.3, 5.6, 11.1, 1.3], x) - 5, _dot([12, 11.9, 41.8, 52.1], x) - 21 - 1.645 * spread]
    return _dot([24.55, 26.75, 39, 40.5], x), [sum(x) - 1], rows


def _dispatch(most, a, b, c, d):
    rows = [1000 * sin(-c - 0.25) + 1000 * sin(-d - 0.25) + 894.8 - a]
    rows += [1000 * sin(c - 0.25) + 1000 * sin(c - d - 0.25) + 894.8 - b]
    rows += [1000 * sin(d - 0.25) + 1000 * sin(d - c - 0.25) + 1294.8]
    return 3 * a + 1e-6 * a**3 + 2 * b + 2e-6 / 3 * b**3, rows, [d - c + most, c - d + most]


hs74, hs75 = (
    problem(best, [0] * 4, [0, 0, -most, -most], [1200, 1200, most, most])(partial(_dispatch, most))
    for best, most in ((5126.4981, 0.55), (5174.4127, 0.48))
)


@problem(0.24150513, [2] * 5)
def hs77(a, b, c, d, e):
    rows = [a**2 * d + sin(d - e) - 2 * ROOT2, b + c**4 * d**2 - 8 - ROOT2]
    return (a - 1) ** 2 + (a - b) ** 2 + (c - 1) ** 2 + (d - 1) ** 4 + (e - 1) ** 6, rows, []


@problem(-2.91970041, [-2, 1.5, 2, -1, -1])
def hs78(a, b, c, d, e):
    return a * b * c * d * e, [a**2 + b**2 + c**2 + d**2 + e**2 - 10, b * c - 5 * d * e, a**3 + b**3 + 1], []


@problem(0.0787768209, [2] * 5)
def hs79(a, b, c, d, e):
    rows = [a + b**2 + c**3 - 2 - 3 * ROOT2, b - c**2 + d + 2 - 2 * ROOT2, a * e - 2]
    return (a - 1) ** 2 + (a - b) ** 2 + (b - c) ** 2 + (c - d) ** 4 + (d - e) ** 4, rows, []


_REACH = array([2.3, 2.3, 3.2, 3.2, 3.2])


@problem(0.0539498478, [-2, 2, 2, -1, -1], -_REACH, _REACH)
def hs80(*x):
    product, rows, _ = hs78.formulas(*x)
    return exp(product), rows, []


@problem(0.0539498478, [-2, 2, 2, -1, -1], -_REACH, _REACH)
def hs81(*x):
    product, rows, _ = hs78.formulas(*x)
    return exp(product) - rows[2] ** 2 / 2, rows, []


@problem(-30665.53867, [78, 33, 27, 27, 27], [78, 33, 27, 27, 27], [102, 45, 45, 45, 45])
def hs83(a, b, c, d, e):
    u = 85.334407 + 0.0056858 * b * e + 0.0006262 * a * d - 0.0022053 * c * e
    v = 80.51249 + 0.0071317 * b * e + 0.0029955 * a * b + 0.0021813 * c**2
    w = 9.300961 + 0.0047026 * c * e + 0.0012547 * a * c + 0.0019085 * c * d
    value = 5.3578547 * c**2 + 0.8356891 * a * e + 37.293239 * a - 40792.141
    return value, [], [u, 92 - u, v - 90, 110 - v, w - 20, 25 - w]


@problem(-5280335.133, [2.52, 2, 37.5, 9.25, 6.8], [0, 1.2, 20, 9, 6.5], [1000, 2.4, 60, 9.3, 7])
def hs84(a, *others):
    terms = [a, *(a * each for each in others)]
    gain = _dot([-8720288.849, 150512.5253, -156.6950325, 476470.3222, 729482.8271], terms)
    u = _dot([-145421.402, 2931.1506, -40.427932, 5106.192, 15711.36], terms)
    v = _dot([-155011.1084, 4360.53352, 12.9492344, 10236.884, 13176.786], terms)
    w = _dot([-326669.5104, 7390.68412, -27.8986976, 16643.076, 30988.146], terms)
    return 24345 - gain, [], [u, 294000 - u, v, 294000 - v, w, 277200 - w]


@problem(135.075961, [5.54, 4.4, 12.02, 11.82, 0.702, 0.852], 0)
def hs93(a, b, c, d, e, f):
    u, v = a * d * (a + b + c), b * c * (a + 1.57 * b + d)
    rows = [0.001 * a * b * c * d * e * f - 2.07, 1 - 0.00062 * u * e**2 - 0.00058 * v * f**2]
    return 0.0204 * u + 0.0187 * v + 0.0607 * u * e**2 + 0.0437 * v * f**2, [], rows


def _bilinear(floors, *x):
    a, _, c, d, e, f = x
    rows = [
        _dot([17.1, 38.2, 204.2, 212.3, 623.4, 1495.5], x) - 169 * a * c - 3580 * c * e - 3810 * d * e,
        _dot([17.9, 36.8, 113.9, 169.7, 337.8, 1385.2], x) - 139 * a * c - 2450 * d * e - 16600 * d * f,
        _dot([0, -273, 0, -70, -819, 0], x) + 26000 * d * e,
        _dot([159.9, -311, 0, 587, 391, 2198], x) - 14000 * a * f,
    ]
    rows[0] -= 18500 * d * f + 24300 * e * f
    rows[1] -= 17200 * e * f
    cost = _dot([4.3, 31.8, 63.3, 15.8, 68.5, 4.7], x)
    return cost, [], [row - floor for row, floor in zip(rows, floors, strict=True)]


hs95, hs96, hs97, hs98 = (
    problem(best, [0] * 6, 0, [0.31, 0.046, 0.068, 0.042, 0.028, 0.0134])(partial(_bilinear, floors))
    for best, floors in (
        (0.015619514, (4.97, -1.88, -29.08, -78.02)),
        (0.015619514, (4.97, -1.88, -69.08, -118.02)),
        (3.1358091, (32.97, 25.12, -29.08, -78.02)),
        (3.1358091, (32.97, 25.12, -124.08, -173.02)),
    )
)


@problem(-831079892, [0.5] * 7, 0, 1.58)
def hs99(*angles):
    speed = height = climb = 0
    for angle, thrust, time in zip(
        angles, (50, 50, 75, 75, 75, 100, 100), (25, 25, 50, 50, 50, 90, 90), strict=True
    ):
        lift = thrust * sin(angle) - 32
        speed, height = speed + thrust * time * cos(angle), height + time**2 / 2 * lift + time * climb
        climb = climb + time * lift
    return -(speed**2), [height - 1e5, climb - 1e3], []


@problem(680.6300573, [1, 2, 0, 4, 0, 1, 1])
def hs100(a, b, c, d, e, f, g):
    value = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6 + 7 * f**2 + g**4
    rows = [127 - 2 * a**2 - 3 * b**4 - c - 4 * d**2 - 5 * e, 282 - 7 * a - 3 * b - 10 * c**2 - d + e]
    rows += [196 - 23 * a - b**2 - 6 * f**2 + 8 * g, -4 * a**2 - b**2 + 3 * a * b - 2 * c**2 - 5 * f + 11 * g]
    return value - 4 * f * g - 10 * f - 8 * g, [], rows


def _posynomials(power, a, b, c, d, e, f, g):
    value = 10 * a / b * d**2 / f**3 * g**power + 15 / a / b**2 * c * d / e / g**0.5
    value += 20 / a**2 * b / d / e**2 * f + 25 * a**2 * b**2 / c * e**0.5 / f**2 * g
    u = 0.5 * a**0.5 / c / f**2 * g + 0.7 * a**3 * b / c**2 * f * g**0.5
    u += 0.2 / b * c / d**0.5 * f ** (2 / 3) * g**0.25
    v = 1.3 / a**0.5 * b / c / e * f + 0.8 * c / d / e * f**2 + 3.1 / a * b**0.5 / d**2 / e * f ** (1 / 3)
    w = 2 * a / c**1.5 * e / f * g ** (1 / 3) + 0.1 * b / c**0.5 * e / f / g**0.5
    w += b / a * c**0.5 * e + 0.65 / b**2 * c * e / f * g
    z = 0.2 / a**2 * b / d * e**0.5 * g ** (1 / 3) + 0.3 * a**0.5 * b**2 * c * d ** (1 / 3) * g**0.25 / e ** (
        2 / 3
    )
    z += 0.4 / a**3 / b**2 * c * e * g**0.75 + 0.5 / c**2 * d * g**0.5
    return value, [], [1 - u, 1 - v, 1 - w, 1 - z, value - 100, 3000 - value]


hs101, hs102, hs103 = (
    problem(best, [6] * 7, [0.1] * 6 + [0.01], 10)(partial(_posynomials, power))
    for best, power in ((1809.76476, -0.25), (911.880571, 0.125), (543.667958, 0.5))
)


@problem(3.9511634396, [6, 3, 0.4, 0.2, 6, 6, 1, 0.5], 0.1, 10)
def hs104(a, b, c, d, e, f, g, h):
    value = 0.4 * a**0.67 * g**-0.67 + 0.4 * b**0.67 * h**-0.67 + 10 - a - b
    rows = [1 - 0.0588 * e * g - 0.1 * a, 1 - 0.0588 * f * h - 0.1 * a - 0.1 * b]
    rows += [1 - 4 * u / v - 2 * u**-0.71 / v - 0.0588 * u**-1.3 * w for u, v, w in ((c, e, g), (d, f, h))]
    return value, [], [*rows, value - 1, 4.2 - value]


@problem(
    7049.330923,
    [5000, 5000, 5000, 200, 350, 150, 225, 425],
    [100, 1000, 1000] + [10] * 5,
    [1e4] * 3 + [1e3] * 5,
)
def hs106(a, b, c, d, e, f, g, h):
    rows = [1 - 0.0025 * (d + f), 1 - 0.0025 * (e + g - d), 1 - 0.01 * (h - e)]
    rows += [a * f - 833.33252 * d - 100 * a + 83333.333, b * g - 1250 * e - b * d + 1250 * d]
    return a + b + c, [], [*rows, c * h - 1250000 - c * e + 2500 * e]


@problem(
    5055.011803,
    [0.8, 0.8, 0.2, 0.2, 1.0454, 1.0454, 1.0454, 0, 0],
    [0, 0, -inf, -inf, 0.90909, 0.90909, 0.90909, -inf, -inf],
    [inf] * 4 + [1.0909] * 3 + [inf] * 2,
)
def hs107(p1, p2, q1, q2, v1, v2, v3, a2, a3):
    c, d = 48.4 / 50.176 * sin(0.25), 48.4 / 50.176 * cos(0.25)
    buses = [(v1, 0, 0.4 - p1, 0.2 - q1), (v2, a2, 0.4 - p2, 0.2 - q2), (v3, a3, 0.8, -0.337)]
    rows = []
    for k, (v, angle, active, reactive) in enumerate(buses):
        lines = [(v * w, angle - other) for w, other, *_ in buses[:k] + buses[k + 1 :]]
        rows.append(active + 2 * c * v**2 + sum(vw * (d * sin(t) - c * cos(t)) for vw, t in lines))
        rows.append(reactive + 2 * d * v**2 - sum(vw * (c * sin(t) + d * cos(t)) for vw, t in lines))
    return 3000 * p1 + 1000 * p1**3 + 2000 * p2 + 666.667 * p2**3, rows, []


@problem(-0.8660254038, [1] * 9, [-inf] * 8 + [0])
def hs108(a, b, c, d, e, f, g, h, i):
    chords = [
        (c, d),
        (e, f),
        (a, b - i),
        (a - e, b - f),
        (a - g, b - h),
        (c - e, d - f),
        (c - g, d - h),
        (g, h - i),
    ]
    areas = [a * d - b * c, c * i, -e * i, e * h - f * g]
    return -sum(areas) / 2, [], [1 - i**2, *(1 - u**2 - v**2 for u, v in chords), *areas]


@problem(-47.76109026, [-2.3] * 10, -100, 100)
def hs111(*x):
    energies = [-6.089, -17.164, -34.054, -5.914, -24.721, -14.986, -24.1, -10.708, -26.662, -22.179]
    moles = [exp(each) for each in x]
    atoms = [1, 2, 2, 0, 0, 1, 0, 0, 0, 1], [0, 0, 0, 1, 2, 1, 1, 0, 0, 0], [0, 0, 1, 0, 0, 0, 1, 1, 2, 1]
    value = sum(n * (c + each - log(sum(moles))) for n, c, each in zip(moles, energies, x, strict=True))
    return value, [_dot(row, moles) - total for row, total in zip(atoms, (2, 1, 1), strict=True)], []


@problem(24.3062091, [2, 3, 5, 5, 1, 2, 7, 3, 6, 10])
def hs113(a, b, c, d, e, f, g, h, i, j):
    value = a**2 + b**2 + a * b - 14 * a - 16 * b + (c - 10) ** 2 + 4 * (d - 5) ** 2 + (e - 3) ** 2
    value += 2 * (f - 1) ** 2 + 5 * g**2 + 7 * (h - 11) ** 2 + 2 * (i - 10) ** 2 + (j - 7) ** 2 + 45
    rows = [
        105 - 4 * a - 5 * b + 3 * g - 9 * h,
        -10 * a + 8 * b + 17 * g - 2 * h,
        8 * a - 2 * b - 5 * i + 2 * j + 12,
        -3 * (a - 2) ** 2 - 4 * (b - 3) ** 2 - 2 * c**2 + 7 * d + 120,
        -5 * a**2 - 8 * b - (c - 6) ** 2 + 2 * d + 40,
        -0.5 * (a - 8) ** 2 - 2 * (b - 4) ** 2 - 3 * e**2 + f + 30,
        -(a**2) - 2 * (b - 2) ** 2 + 2 * a * b - 14 * e + 6 * f,
        3 * a - 6 * b - 12 * (i - 8) ** 2 + 7 * j,
    ]
    return value, [], rows


@problem(
    -1768.80696,
    [1745, 12000, 110, 3048, 1974, 89.2, 92.8, 8, 3.6, 145],
    [1e-5] * 5 + [85, 90, 3, 1.2, 145],
    [2000, 16000, 120, 5000, 2000, 93, 95, 12, 4, 162],
)
def hs114(a, b, c, d, e, f, g, h, i, j):
    fits = [(i, 35.82 - 0.222 * j, 0.9), (j, 3 * g - 133, 0.99)]
    fits += [(d, a * (1.12 + 0.13167 * h - 0.00667 * h**2), 0.99)]
    fits += [(g, 57.425 + 1.098 * h - 0.038 * h**2 + 0.325 * f, 0.99)]
    rows = [row for x, fit, share in fits for row in (fit - share * x, x / share - fit)]
    balances = [1.22 * d - a - e, 98000 * c / (d * i + 1000 * c) - f, (b + e) / a - h]
    return 5.04 * a + 0.035 * b + 10 * c + 3.36 * e - 0.063 * d * g, balances, rows


@problem(
    97.588409,
    [0.5, 0.8, 0.9, 0.1, 0.14, 0.5, 489, 80, 650, 450, 150, 150, 150],
    [0.1, 0.1, 0.1, 1e-4, 0.1, 0.1, 0.1, 0.1, 500, 0.1, 1, 1e-4, 1e-4],
    [1, 1, 1, 0.1, 0.9, 0.9, 1000, 1000, 1000, 500, 150, 150, 150],
)
def hs116(a, b, c, d, e, f, g, h, i, j, k, m, n):
    rows = [c - b, b - a, 1 - 0.002 * g + 0.002 * h, k + m + n - 50, 250 - k - m - n]
    rows += [u - 1.262626 * v + 1.231059 * w * v for u, v, w in ((n, j, c), (k, h, a), (m, i, b))]
    rows += [u - 0.03475 * v - 0.975 * u * v + 0.00975 * v**2 for u, v in ((e, b), (f, c), (d, a))]
    rows += [e * g - a * h - d * g + d * h, 1 - 0.002 * (b * i + e * h - a * h - f * i) - e - f]
    rows += [b * i - c * j - f * i - 500 * b + 500 * f + b * j, b - 0.9 - 0.002 * (b * j - c * j)]
    return k + m + n, [], rows


@problem(32.348679, [0.001] * 6 + [60] + [0.001] * 8, 0)
def hs117(*unknowns):
    x, y = unknowns[:10], unknowns[10:]
    by_x = [
        [-16, 0, -3.5, 0, 0, 2, -1, -1, 1, 1],
        [2, -2, 0, -2, -9, 0, -1, -2, 2, 1],
        [0, 0, 2, 0, -2, -4, -1, -3, 3, 1],
        [1, 4, 0, -4, 1, 0, -1, -2, 4, 1],
        [0, 2, 0, -1, -2.8, 0, -1, -1, 5, 1],
    ]
    by_y = [[30, -20, -10, 32, -10], [-20, 39, -6, -31, 32], [-10, -6, 10, -6, -10], [32, -31, -6, 39, -20]]
    by_y += [[-10, 32, -10, -20, 30]]
    cubic, linear = [4, 8, 10, 6, 2], [-15, -27, -36, -18, -12]
    value = _dot([40, 2, 0.25, 4, 4, 1, 40, 60, -5, -1], x)
    value += sum(y[j] * _dot(by_y[j], y) + 2 * cubic[j] * y[j] ** 3 for j in range(5))
    rows = [2 * _dot(by_y[j], y) + 3 * cubic[j] * y[j] ** 2 + linear[j] - _dot(by_x[j], x) for j in range(5)]
    return value, [], rows
