"""Programs and scripts written against a release keep working. Additions are free."""

import importlib
import json

import pytest

KEYWORD_ONLY = ("KEYWORD_ONLY", "VAR_KEYWORD")
# Each command runs once, however many releases recorded it.
_printed = {}


@pytest.mark.records("flags")
def test_flags(label, record, probes):
    assert set(record) <= set(probes.flags()[label])


@pytest.mark.records("json_keys")
def test_json_keys(label, record, probes, cli):
    if label not in _printed:
        probes.write_inputs()
        _printed[label] = cli(*probes.COMMANDS[label].split(), "--json")
    done = _printed[label]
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


@pytest.mark.records("defaults")
def test_an_argument_that_is_left_out_means_the_same(label, record, probes):
    assert record.items() <= probes.defaults()[label].items()


@pytest.mark.records("results")
def test_columns_and_fields_of_results(label, record, probes, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert set(record) - set(probes.results(label)) == set()


@pytest.mark.records("imports")
def test_public_names_import(label, record):
    module = importlib.import_module(label)
    assert [name for name in record if not hasattr(module, name)] == []
    assert set(record) <= set(getattr(module, "__all__", record))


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
