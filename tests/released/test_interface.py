"""Programs and scripts written against a release keep working. Additions are free."""

import json
from pathlib import Path

import pytest

KEYWORD_ONLY = ("KEYWORD_ONLY", "VAR_KEYWORD")


@pytest.mark.records("flags")
def test_flags(label, record, probes):
    assert set(record) <= set(probes.flags()[label])


@pytest.mark.records("json_keys")
def test_json_keys(label, record, probes, cli):
    for name, text in probes.INPUTS.items():
        Path(name).write_text(text)
    done = cli(*probes.COMMANDS[label].split(), "--json")
    assert done.code == 0, done.err
    assert set(record) - probes.keys(json.loads(done.out)) == set()


@pytest.mark.records("signatures")
def test_arguments(label, record, probes):
    now = probes.signatures()[label]
    placed = [name for name, kind, _ in record if kind not in KEYWORD_ONLY]
    assert [name for name, kind, _ in now if kind not in KEYWORD_ONLY][: len(placed)] == placed
    assert {name for name, _, _ in record} <= {name for name, _, _ in now}
    required = {name for name, kind, bare in now if bare and not kind.startswith("VAR_")}
    assert required <= {n for n, _, needed in record if needed}


def test_the_imports_that_the_docs_showed():
    from epi_envs.envs.registry import make_task
    from epi_envs.policies.control import optimal_plan, sweep

    plan = optimal_plan(make_task("hcv"))
    assert plan.objective <= 12070.6
    assert (len(plan.actions), plan.levels.shape) == (80, (80, 2))
    assert plan.method and plan.policy() and all(isinstance(note, str) for note in plan.notes)
    swept = sweep(make_task("hcv"))
    assert swept.converged
    assert swept.objective == pytest.approx(11953.8, rel=1e-4)
    assert swept.costates.shape == swept.states.shape == (len(swept.times), 4)
    assert swept.levels.shape == swept.switching.shape == (80, 2)
