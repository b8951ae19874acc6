"""The generated equations, and the pages that hold them."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epi_envs.engine.problem import printing
from epi_envs.engine.symbolic.expr import as_expr, evaluate, maximum, minimum, sin, symbol, where
from epi_envs.envs.registry import BUILT_IN, make_task
from epi_envs.papers.pages import PARTS, refreshed

PAGES = Path(__file__).parents[2] / "docs" / "models"
HEADINGS = [
    "Description", "Equations", "Actions", "Observations", "Rewards", "Scenarios", "Parameters",
    "Priors", "What users must be told", "References",
]  # fmt: skip
X, Y = symbol("x"), symbol("y")


def value_of(text, names):
    """Read printed mathematics as Python does, so that a missing bracket shows."""
    python = " ".join(text.split()).translate(str.maketrans({"·": "*", "−": "-", "#": "_"}))
    main, *repeats = python.replace("^", "**").split(", where ")
    names = vars(math) | names
    for repeat in repeats:
        exec(repeat, names)
    return eval(main, names)


@pytest.mark.parametrize("env", BUILT_IN)
def test_each_page_is_current_and_has_the_same_headings(env):
    page = (PAGES / f"{env}.md").read_text(encoding="utf-8")
    assert re.findall("^## (.*)", page, re.MULTILINE) == HEADINGS
    assert re.findall(r"generated: (\w+)", page) == list(PARTS)
    assert refreshed(env, page) == page, "run `python -m epi_envs.papers.pages docs/models`"


def test_only_the_marked_parts_are_rewritten():
    page = refreshed("hcv", "mine\n<!-- generated: priors -->\nstale\n<!-- end -->\nalso mine")
    assert page.startswith("mine\n") and page.endswith("\nalso mine")
    assert "stale" not in page and "`sharing_rate`" in page


@pytest.mark.parametrize("env", BUILT_IN)
def test_the_printed_equations_are_those_that_run(env):
    task, rng = make_task(env), np.random.default_rng(0)
    model = task.model
    state = rng.uniform(100, 1000, len(model.compartments))
    levers = [rng.uniform(lever.low, lever.high) for lever in task.levers]
    names = task.values | dict(
        zip([*model.compartments, *model.levers], [*state, *levers], strict=True)
    )
    names["t"] = 40
    lines = [line.split(" = ", 1) for line in printing.dynamics(model)]
    for name, text in lines[len(state) :]:
        names[name] = value_of(text, names)
    printed = [value_of(text, names) for _, text in lines[: len(state)]]
    running = task.evaluate(task.equations.derivative, state, levers, time=40)
    assert printed == pytest.approx([float(each) for each in running], rel=1e-5)


def combined(parts):
    forms = [
        lambda a, b: a + b, lambda a, b: a - b, lambda a, b: a * b, lambda a, b: a / (b * b + X),
        lambda a, b: -a * sin(b), lambda a, b: abs(a) / 365, maximum, minimum,
        lambda a, b: where(a >= 2, b, a) * b,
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
