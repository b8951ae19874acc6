"""Printed equations, read back as Python reads them."""

import math
import re
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epi_envs.declare import Model, maximum, minimum, sin, tanh, where
from epi_envs.engine.problem import printing
from epi_envs.engine.problem.task import Task
from epi_envs.engine.symbolic.expr import as_expr, evaluate, symbol
from epi_envs.envs.registry import BUILT_IN, make_task

X, Y = symbol("x"), symbol("y")


def value_of(text, names):
    """Read printed mathematics as Python does, so that a missing bracket shows."""
    text = re.sub(r" while \w+ lasts", "", " ".join(text.split()))
    python = text.translate(str.maketrans({"·": "*", "−": "-", "#": "_"}))
    main, *repeats = python.replace("^", "**").split(", where ")
    names = vars(math) | names
    for repeat in repeats:
        exec(repeat, names)
    return eval(main, names)


def unfolded(text, model):
    """With each sum written out, and each stratum under its own name."""
    while found := list(re.finditer(r"Σ_(\w)\(", text)):
        first, index = found[-1].start(), found[-1][1]
        depths = np.cumsum([(c == "(") - (c == ")") for c in text[first + 3 :]])
        last = first + 4 + int(np.argmin(depths > 0))
        inner, slot = text[first + 3 : last], rf"(?<=[\[,]){index}(?=[\],])"
        group, before = re.search(rf"(\w+)\[([^\]]*?){slot}", inner).groups()
        labels = model.group_dimensions[group][before.count(",")].labels
        terms = " + ".join(re.sub(slot, label, inner) for label in labels)
        text = f"{text[:first]}({terms}){text[last:]}"
    for name, part in model.parts.items():
        labels = ",".join(label for _, label in part.stratum)
        text = text.replace(f"{part.group}[{labels}]", part.group + name.removeprefix(part.group))
    return text


def scalar_lines(model):
    for line in printing.dynamics(model):
        left = re.match(r"\w+\[(.*?)\]", line)
        free = [x for x in (left[1].split(",") if left else []) if x.strip("′") in model.dimensions]
        for labels in product(*(model.dimensions[x.strip("′")] for x in free)):
            text = line
            for index, label in zip(free, labels, strict=True):
                text = re.sub(rf"(?<=[\[,]){index}(?=[\],])", label, text)
            if " = " in text:
                yield unfolded(" ".join(text.split()), model).split(" = ", 1)


def regions():
    """Two dimensions, a matrix, and a flow that only one stratum has."""
    m = Model("regions", time_unit="day", health_unit="QALY", wtp=1)
    age, place = m.strata("age", ["young", "old"]), m.strata("place", ["n", "s", "w"])
    S = m.compartment("S", 99, role="susceptible", over=(age, place))
    I = m.compartment("I", 1, role="infected", over=(age, place))
    travel = m.parameter("travel", np.arange(9).reshape(3, 3), "1", over=(place, place))
    m.flow(S, I, (1 - m.lever("u", "1", over=age)) * (travel @ I.sum(age)) / (S + I).sum())
    m.flow(I, S, 0.2 - I.sum(place) / 1e5)
    m.flow(I["old", "w"], None, 0.01)
    m.scenario("default", steps=2, step_length=1, levers={"u": {"levels": [0, 1]}})
    return Task.create(m)


@pytest.mark.parametrize("env", [*BUILT_IN, "regions"])
def test_the_printed_equations_are_those_that_run(env):
    task, rng = regions() if env == "regions" else make_task(env), np.random.default_rng(0)
    model = task.model
    state = rng.uniform(100, 1000, len(model.compartments))
    levers = [rng.uniform(lever.low, lever.high) for lever in task.levers]
    names = task.values | dict(
        zip([*model.compartments, *model.levers], [*state, *levers], strict=True)
    )
    names["t"] = 400
    lines = dict(scalar_lines(model))
    for name in (name for name in lines if not name.endswith("/dt")):
        if lines[name] == model.described.get(name):  # it is in words
            names[name] = task.evaluate([model.definitions[name]], state, levers)[0]
            continue
        names[name] = value_of(lines[name], names)
    printed = [value_of(lines[f"d{name}/dt"], names) for name in model.compartments]
    running = task.evaluate(task.equations.derivative, state, levers, time=400)
    assert printed == pytest.approx([float(each) for each in running], rel=1e-5)


def test_strata_print_once_and_the_odd_one_out_prints_alone():
    lines = printing.dynamics(regions().model)
    assert sum(line.startswith("dS[") for line in lines) == 1 and "Σ_" in lines[0]
    assert any(line.startswith("dI[old,w]/dt") for line in lines)


def test_series_pulses_limits_and_derived_values_are_printed():
    m = Model("forms", time_unit="day", health_unit="QALY", wtp=1)
    S, I = m.compartment("S", 99, role="susceptible"), m.compartment("I", 1, role="infected")
    rate = m.parameter("gamma", 1 / m.parameter("days", 5, "day"), "1/day")
    m.flow(S, I, m.series("mobility", [1, 2]) * tanh(I) * S**0.9)
    m.flow(I, S, rate)
    m.flow(I, None, total=7)
    moved = m.pulse(S, m.compartment("V", 0), m.lever("u", "1"), at=25, every=365)
    m.counter("given", of=moved)
    m.costs(intervention=3 * moved)
    m.limit("beds", I, 40)
    text = "\n".join(printing.dynamics(m) + printing.costs(m))
    for expected in (
        "mobility(t)·tanh(I)·(S^0.9)·S",
        "at t = 25 and every 365 after: u·S move from S to V, and given gains u·S",
        "limit beds: I ≤ 40",
        "gamma = 1/days",
        "− (7 while I lasts)",
        "intervention cost of a pulse from S = 3·u·S",
    ):
        assert expected in text


def combined(parts):
    forms = [
        lambda a, b: a + b, lambda a, b: a - b, lambda a, b: a * b, lambda a, b: a / (b * b + X),
        lambda a, b: -a * sin(b), lambda a, b: abs(a) / 365, maximum, minimum,
        lambda a, b: where(a >= 2, b, a) * b, lambda a, b: b - tanh(a),
        lambda a, b: (a * a + X) ** 0.5 / (b * b + X) ** sin(a), lambda a, b: -a + b,
    ]  # fmt: skip
    return st.builds(lambda form, a, b: form(a, b), st.sampled_from(forms), parts, parts)


@given(st.recursive(st.sampled_from([X, Y, as_expr(-3), as_expr(0.25)]), combined, max_leaves=12))
def test_any_expression_reads_back_as_itself(expr):
    (expected,) = evaluate([expr], {X: 1.3, Y: -0.7})
    found = value_of(printing.as_text(expr), {"x": 1.3, "y": -0.7})
    assert found == pytest.approx(float(expected), rel=1e-3, abs=1e-4)


def test_reused_terms_do_not_make_the_text_explode():
    expr = X
    for _ in range(60):
        expr = sin(expr) + expr * Y
    assert len(printing.as_text(expr)) < 5000
