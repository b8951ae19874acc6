"""The compiler and the algebra, against NumPy, on random expressions."""

import ctypes
import operator

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epi_envs.engine.simulation.compiling.compiler import Compiled
from epi_envs.engine.symbolic.expr import (
    as_expr,
    cos,
    evaluate,
    exp,
    log,
    maximum,
    minimum,
    sqrt,
    symbol,
)
from epi_envs.engine.symbolic.linear import combinations, combined
from epi_envs.engine.symbolic.runge_kutta import FIFTH_ORDER, FOURTH_ORDER, runge_kutta

SYMBOLS = X, Y, Z = [symbol(name) for name in "xyz"]
BINARY = [operator.add, operator.sub, operator.mul, maximum, minimum, lambda a, b: a / (1 + b * b)]
UNARY = [cos, lambda a: exp(-a * a), lambda a: log(1 + a * a), lambda a: sqrt(1 + abs(a))]
expressions = st.recursive(
    st.sampled_from(SYMBOLS) | st.integers(-3, 3).map(as_expr),
    lambda inner: (
        st.builds(lambda f, a, b: f(a, b), st.sampled_from(BINARY), inner, inner)
        | st.builds(lambda f, a: f(a), st.sampled_from(UNARY), inner)
    ),
    max_leaves=12,
)
POINTS = np.random.default_rng(0).uniform(-2, 2, (3, 8))


def in_numpy(expr):
    return np.broadcast_to(evaluate([expr], dict(zip(SYMBOLS, POINTS, strict=True)))[0], 8)


def in_machine_code(expr, inputs):
    slots = {x: (0, row) for row, x in enumerate(SYMBOLS)}
    compiled = Compiled({"run": ({(1, 0): expr}, slots)}, inputs.shape[1])
    run = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)(compiled.addresses["run"])
    inputs, result = np.ascontiguousarray(inputs), np.zeros(inputs.shape[1])
    run(inputs.ctypes.data, result.ctypes.data, None)
    return result


@given(expressions)
def test_machine_code_computes_what_numpy_does_whatever_the_lanes(expr):
    wide = in_machine_code(expr, POINTS)
    assert wide == pytest.approx(in_numpy(expr), rel=1e-11, abs=1e-11)
    assert in_machine_code(expr, POINTS[:, :1])[0] == wide[0]


@pytest.mark.parametrize(
    ("ours", "exact", "points"),
    [
        (exp, np.exp, [-700, -30, -1e-9, 0, 0.3, 1, 50, 700]),
        (log, np.log, [1e-300, 1e-9, 0.7, 1, 1.0001, 1.5, 1e9, 1e300]),
        (cos, np.cos, [-100, -3, -1e-9, 0, 1, 1.57, 3.2, 60]),
    ],
)
def test_elementary_functions_over_their_range(ours, exact, points):
    computed = in_machine_code(ours(X), np.tile(np.array(points, float), (3, 1)))
    assert computed == pytest.approx(exact(points), rel=1e-13, abs=1e-13 * (ours is cos))


@given(expressions)
def test_collecting_terms_keeps_the_value(expr):
    (collected,) = combinations([expr], [X, Y])
    assert in_numpy(combined(collected)) == pytest.approx(in_numpy(expr), rel=1e-9, abs=1e-9)


@pytest.mark.parametrize(("method", "order"), [(FOURTH_ORDER, 4), (FIFTH_ORDER, 5)])
def test_each_method_has_its_order(method, order):
    after, *_ = runge_kutta(method, {X: X * (1 - X), Y: as_expr(0)}, Z, Y, [], [])
    lengths = np.array([0.1, 0.05])
    (stepped,) = evaluate([after[X]], {X: 0.2, Y: 1.0, Z: lengths})
    errors = stepped - 1 / (1 + 4 * np.exp(-lengths))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order + 1, abs=0.3)
