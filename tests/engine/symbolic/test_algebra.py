"""What a modeller writes in a rate: against the same line on NumPy's numbers, or refused."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

from epi_envs import InputError, declare
from epi_envs.engine.symbolic.expr import NUMPY, TIME, evaluate, held, symbol

X, Y = symbol("x"), symbol("y")
GRID = np.meshgrid([-49, -2.5, -1, 0, 0.3, 1, 2, 7, 49, 400], [-2, 0.5, 1, 2, 7, 49])


@pytest.mark.parametrize(
    "line",
    [
        lambda x, y: 2**x + 0.5 ** (x / y),
        lambda x, y: x**2.0 + x**0 + y**-3 + x ** np.int64(11),
        lambda x, y: abs(y) ** 0.5 + abs(y) ** (x / 100),
        lambda x, y: x % y + 10 % y,
        lambda x, y: x // y + 10 // y,
        lambda x, y: np.tanh(x) + np.tanh(y * 1e3),
        lambda x, y: np.where((x > 0) & (y <= 2), x, y),
        lambda x, y: np.where((x < -1) | ~(y >= 1) & (x != 2), x, y),
        lambda x, y: np.where(x == y, 5, 0) + np.where(np.float64(1) == y, 1, 0),
        lambda x, y: (x < 1) * y + 3 * (np.float64(1) < y) - (x >= y) * 1.0 * (y > 0),
        lambda x, y: np.clip(x, 0, 3) + np.minimum(x, y) + np.floor(x) + np.sqrt(np.abs(x)),
        lambda x, y: np.log10(1 + abs(x)) + np.log2(y * y) + np.ceil(x),
        lambda x, y: np.float32(2) / y - np.int64(3) * +x + np.float64(2) ** y,
    ],
)
def test_ordinary_algebra(line):
    (found,) = evaluate([line(X, Y)], dict(zip((X, Y), GRID, strict=True)))
    assert found == pytest.approx(line(*GRID), rel=1e-12, abs=1e-12)


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        (lambda: 1 if X == 0 else 0.5, "where"),
        (lambda: 1 if X != 0 else 0.5, "where"),
        (lambda: X in (0, 1), "where"),
        (lambda: 1 < X < 2, r"\(a < x\) & \(x < b\)"),
        (lambda: (X > 1) and (Y > 1), "&"),
        (lambda: X > 1 & Y, "own brackets"),
        (lambda: (X > 1) & Y, "own brackets"),
        (lambda: X ^ 2, r"x\*\*2"),
        (lambda: X @ Y, "strata"),
        (lambda: X(3), "cannot be called"),
        (lambda: X[0], "strata"),
        (lambda: sum(X), "strata"),
        (lambda: f"{X:.2f}", "no value yet"),
        (lambda: (-2) ** X, "above 0"),
        (lambda: round(X), "floor"),
        (lambda: math.floor(X), "floor"),
        (lambda: math.tanh(X), "tanh"),
        (lambda: expit(X), "expit"),
        (lambda: np.mean(X), "mean"),
        (lambda: np.arctan(np.array([X, Y])), "arctan"),
        (lambda: [1, 2][TIME], "series"),
        (lambda: np.ones(9)[TIME], "series"),
        (lambda: np.interp(TIME, [0, 1], [1, 2]), "series"),
        (lambda: np.ones(3) * X, "series"),
        (lambda: X + "1", "Expected a number"),
        (lambda: declare.where(X, 1, 0), "comparison"),
        (lambda: declare.where(TIME == 14, 1, 0), "pulse"),
        (lambda: declare.where(TIME % 7 == 0, 1, 0), "pulse"),
    ],
)
def test_what_cannot_work_says_what_to_write(line, advice):
    with pytest.raises(InputError, match=advice):
        line()


def test_an_if_on_two_expressions_is_warned_of():
    with pytest.warns(declare.ModelWarning, match="never looks at the values"):
        assert (1 if TIME == Y else 2) == 2


@pytest.mark.filterwarnings("error")
def test_expressions_can_still_be_found_in_lists_and_stored():
    assert [X, Y].index(Y) == 1
    assert X not in [Y, None, "x"]
    assert np.array([X, Y]).shape == (2,)
    week = declare.where(TIME // 7 == 2, X, held(TIME, [1], [2, 3]))
    assert pickle.loads(pickle.dumps(week)) is week


@given(st.lists(st.integers(-5, 5), min_size=1, max_size=9, unique=True).map(sorted))
def test_a_backend_without_lookups_holds_the_same_values(knots):
    steps, points = held(X, knots, range(len(knots) + 1)), np.arange(-6, 6, 0.5)
    plain = {op: function for op, function in NUMPY.items() if op != "held"}
    for operations in (NUMPY, plain):
        (found,) = evaluate([steps], {X: points}, operations)
        assert found.tolist() == [sum(knot <= x for knot in knots) for x in points]
