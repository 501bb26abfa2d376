"""Models of an operations research course, each against a published optimum or CVXPY."""

import cvxpy as cp
import numpy as np
import pytest

import modeler


def optimum(text, **data):
    result = modeler.solve(text, data)
    assert result.status == "optimal"
    return pytest.approx(result.objective, rel=1e-6)


def least(objective, *constraints):
    return cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL)


def test_dantzigs_canneries():
    text = """set I = {seattle, "san-diego"}; set J = {"new-york", chicago, topeka}
    param a[I] = [350, 600], b[J] = [325, 300, 275], d[I, J] = [[2.5, 1.7, 1.8], [2.5, 1.8, 1.4]], f = 90
    param c[I, J] = f * d / 1000
    var x[I, J] >= 0
    minimize sum(c[i, j] * x[i, j] for i in I, j in J)
    s.t. supply: rowsum(x) <= a
      demand: sum(x[:, j]) >= b[j] for j in J"""
    assert optimum(text) == 153.675


def test_production_over_weeks():
    text = """set P = {bands, coils}
    param T = 4
    set Weeks = 1..T
    param rate[P] = [200, 140], first[P] = [10, 0], hours[Weeks] = [40, 40, 32, 40]
    param price[P, 1..T] = [[25, 26, 27, 27], [30, 35, 37, 39]], market[P, Weeks]
    var make[P, Weeks] >= 0, stock[P, 0..T] >= 0, sell[P, Weeks] >= 0, <= market
    maximize sum(price[p, t] * sell[p, t] - 10 * make[p, t] - 3 * stock[p, t] for p in P, t in Weeks)
    subject to
      sum(make[p, t] / rate[p] for p in P) <= hours[t] for t in Weeks
      stock[:, 0] == first
      stock[:, 1..T] == stock[:, 0..T - 1] + make - sell"""
    market = np.array([[6000, 6000, 4000, 6500], [4000, 2500, 3500, 4200]])
    make, sell = cp.Variable((2, 4), nonneg=True), cp.Variable((2, 4), nonneg=True)
    stock = np.array([[10], [0]]) + cp.cumsum(make - sell, axis=1)
    price = np.array([[25, 26, 27, 27], [30, 35, 37, 39]])
    gain = cp.sum(cp.multiply(price, sell) - 10 * make - 3 * stock)
    limits = stock >= 0, sell <= market, np.array([1 / 200, 1 / 140]) @ make <= [40, 40, 32, 40]
    assert optimum(text, market=market) == -least(-gain, *limits)


def test_williams_food_manufacture():
    text = """set Oils = {veg1, veg2, oil1, oil2, oil3}, Veg = {veg1, veg2}
    set Months = {jan, feb, mar, apr, may, jun}
    param price[Months, Oils] = [
      [110, 120, 130, 110, 115], [130, 130, 110, 90, 115], [110, 140, 130, 100, 95],
      [120, 110, 120, 120, 125], [100, 120, 150, 110, 105], [90, 100, 140, 80, 135]]
    param hard[Oils] = [8.8, 6.1, 2, 4.2, 5]
    var buy[Months, Oils] >= 0, use[Months, Oils] >= 0, store[Months, Oils] >= 0, <= 1000
    let food = [sum(use[m, o] for o in Oils) for m in Months]
    maximize 150 * sum(food) - sum(price .* buy) - 5 * sum(store)
    subject to
      ifelse(m == jan, 500, store[m - 1, o]) + buy[m, o] == use[m, o] + store[m, o]
        for m in Months, o in Oils
      store[jun, :] == 500
      sum(use[m, o] for o in Veg) <= 200 for m in Months
      sum(use[m, o] for o in Oils if o not in Veg) <= 250 for m in Months
      3 * food[m] <= hard @ use[m, :] <= 6 * food[m] for m in Months"""
    assert optimum(text) == 107842.59


def test_shortest_path_and_its_dual():
    sets = """set Nodes = {start, a, b, e, end}
    set Arcs = {(start, a), (start, b), (a, b), (a, e), (b, e), (e, end), (b, end)}
    param length[Arcs] = [1, 4, 2, 6, 1, 2, 5]
    """
    primal = """var x[Arcs] >= 0
    minimize length @ x
    s.t. sum(x[k, :]) - sum(x[:, k]) == ifelse(k == start, 1, ifelse(k == end, -1, 0)) for k in Nodes"""
    dual = """var far[Nodes]
    start far[e] = 1
    maximize far[end] - far[start]
    s.t. far[j] - far[i] <= length[i, j] for (i, j) in Arcs"""
    assert optimum(sets + primal) == 6 and optimum(sets + dual) == 6


def test_goods_on_numbered_arcs():
    text = """set N = 1..4, K = {"A", "B"}, E = {(1, 2), (1, 3), (2, 3), (2, 4), (3, 4)}
    param c[E, K] = [[1, 2], [4, 3], [1, 1], [5, 2], [1, 3]], u[E] = [4, 9, 3, 9, 9]
    param b[N, K] = [[4, 3], [0, 0], [0, -1], [-4, -2]]
    var x[E, K] >= 0
    minimize sum(c[i, j, k] * x[i, j, k] for (i, j) in E, k in K) + sumsq(x) / 10
    subject to
      sum(x[n, j, k] for j in N if (n, j) in E) - sum(x[i, j, k] for (i, j) in E if j == n) == b[n, k]
        for n in N, k in K
      sum(x[i, j, :]) <= u[i, j] for (i, j) in E"""
    x, cost = cp.Variable((5, 2), nonneg=True), np.array([[1, 2], [4, 3], [1, 1], [5, 2], [1, 3]])
    incidence = np.array([[1, 1, 0, 0, 0], [-1, 0, 1, 1, 0], [0, -1, -1, 0, 1], [0, 0, 0, -1, -1]])
    limits = (
        incidence @ x == np.array([[4, 3], [0, 0], [0, -1], [-4, -2]]),
        cp.sum(x, axis=1) <= [4, 9, 3, 9, 9],
    )
    assert optimum(text) == least(cp.sum(cp.multiply(cost, x)) + cp.sum_squares(x) / 10, *limits)


def test_cyclic_shifts():
    text = """set Days = 0..6
    param need[Days] = [17, 13, 15, 19, 14, 16, 11]
    var begin[Days] >= 0
    minimize sum(begin)
    s.t. sum(begin[mod(d - k, 7)] for k in 0..4) >= need[d] for d in Days"""
    x = cp.Variable(7, nonneg=True)
    working = sum(np.roll(np.eye(7), k, axis=0) for k in range(5)) @ x
    assert optimum(text) == least(cp.sum(x), working >= [17, 13, 15, 19, 14, 16, 11])


def test_triples_from_the_caller():
    text = """set Routes, From = {i for (i, j, g) in Routes}, Wants
    param cost[Routes], want[Wants]
    var x[Routes] >= 0
    minimize sum(cost[i, j, g] * x[i, j, g] for (i, j, g) in Routes)
    subject to
      sum(x[i, j, g] for (i, j, g) in Routes if (j, g) == (m, h)) >= want[m, h] for (m, h) in Wants
      sum(x[p, :, :]) <= 5 for p in From"""
    cost = {("a", "u", "oil"): 1, ("a", "v", "gas"): 1, ("b", "u", "oil"): 2, ("b", "v", "gas"): 4}
    want = {("u", "oil"): 4, ("v", "gas"): 3}
    assert optimum(text, Routes=list(cost), cost=cost, want=want) == 3 + 2 + 2 * 2


def test_a_game_and_a_portfolio_over_names():
    game = """set Moves = {rock, paper, scissors}
    param pay[Moves, Moves] = [[0, -1, 2], [1, 0, -1], [-1, 1, 0]]
    var p[Moves]
    maximize min(sum(pay[i, j] * p[i] for i in Moves) for j in Moves)
    s.t. p in simplex"""
    assert optimum(game) == 1 / 12
    risk = """set Assets = {A, B}
    param V[Assets, Assets] = [[2, 0], [0, 6]]
    var w[Assets] >= 0, <= 1
    minimize sum(V[i, j] * w[i] * w[j] for i in Assets, j in Assets)
    s.t. w[A] + w[B] == 1"""
    assert optimum(risk) == 1.5


def test_a_table_of_three_ways_by_entropy():
    """With one margin for each axis, the greatest entropy is their product."""
    text = """set A = {y, n}, B = 0..2, C = {lo, hi}
    param a[A] = [0.3, 0.7], b[B] = [0.2, 0.3, 0.5], c[C] = [0.6, 0.4]
    var p[A, B, C] >= 0
    start p = 1 / 12
    minimize sum(p .* log(p))
    subject to
      sum(p[i, :, :]) == a[i] for i in A
      sum(p[:, j, :]) == b[j] for j in B
      sum(p[:, :, k]) == c[k] for k in C"""
    shares = np.array([0.3, 0.7, 0.2, 0.3, 0.5, 0.6, 0.4])
    assert optimum(text) == shares @ np.log(shares)


def test_a_facility_with_named_coordinates():
    text = """set Towns = {a, b, c, d}, Axes = {x, y}
    param at[Towns, Axes] = [[0, 0], [4, 0], [4, 3], [0, 3]]
    var site[Axes]
    minimize sum(norm(site - at[t, :]) for t in Towns)
    s.t. site[x] >= 1"""
    assert optimum(text) == 10


def test_an_assignment_with_forbidden_pairs():
    text = """set People = {ann, bo, cy}, Jobs = {cook, wash, shop}
    param time[People, Jobs] = [[1, inf, 3], [2, 4, inf], [inf, 1, 5]]
    set Able = {(p, j) for p in People, j in Jobs if time[p, j] < inf}
    param own[Able] = [time[p, j] for (p, j) in Able]
    var x[Able] >= 0
    minimize sum(own .* x)
    subject to
      sum(x[p, j] for j in Jobs if (p, j) in Able) == 1 for p in People
      sum(x[:, j]) == 1 for j in Jobs"""
    assert optimum(text) == 6


def test_members_that_are_also_names_of_arrays():
    text = """set Products = {chairs, tables}, Stages = {cut, paint}, Years = {2030, 2035}
    param hours[Stages, Products] = [[1, 2], [2, 1]], cut[Stages] = [8, 10]
    var make[Products, Years] >= 0
    maximize sum(make[p, y] / 2^((y - 2030) / 5) for p in Products, y in Years)
    subject to
      hours @ make[:, y] <= cut for y in Years
      make[p, y] <= make[p, y - 5] for p in Products, y in Years if y > 2030
      sum(hours[s, p] * make[p, 2030] for s in Stages, p in Products if s == "cut") <= 8"""
    assert optimum(text) == 9
