import subprocess
import sys
from dataclasses import replace

import pytest

from epi_envs.envs.registry import make_task
from epi_envs.errors import InputError
from epi_envs.policies.control.store import files as store
from epi_envs.policies.control.store.rebuild import bundled_tasks, rebuild

TASKS = list(bundled_tasks())


@pytest.mark.parametrize(
    "task", TASKS, ids=lambda t: f"{t.model.name}-{t.scenario_name}-{t.reward}"
)
def test_no_plan_is_stale_or_missing(task):
    objectives = []
    for form in (task, replace(task, continuous=True)):
        plan = store.stored_plan(form)
        assert plan is not None, f"run `{store.REBUILD}`"
        assert plan.objective == pytest.approx(
            store.read(store.path_of(form))["objective"], rel=1e-5
        )
        objectives.append(plan.objective)
    assert objectives[1] <= objectives[0] + 1e-9 * abs(objectives[0])


def test_the_covid_ages_plans_are_near_that_of_a_separate_implementation():
    """Ours is 0.024% dearer, about as much as a variant that comes seven hours sooner."""
    for continuous, allowed in ((True, 3e-4), (False, 2e-3)):
        plan = store.stored_plan(make_task("covid-ages", continuous=continuous))
        assert plan.objective <= 12_164.1 * (1 + allowed)


def test_no_plan_is_left_over():
    forms = [replace(task, continuous=flag) for task in TASKS for flag in (False, True)]
    assert set(store.folder().glob("*/*")) == set(map(store.path_of, forms))


@pytest.mark.parametrize(
    "keywords",
    [{"params": {"wtp": 104_001}}, {"budget": 1e9}, {"scenario": {"step_length": 0.26}}],
)
def test_a_changed_task_gets_no_stored_plan(keywords):
    assert store.stored_plan(make_task("hcv", **keywords)) is None


def test_reading_a_plan_loads_no_solver():
    code = (
        "import sys; from epi_envs.envs.registry import make_task; "
        "from epi_envs.policies.control import optimal_plan; optimal_plan(make_task('hcv')); "
        "sys.exit('casadi' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_rebuilding_replaces_only_what_is_stale(clinic, tmp_path, monkeypatch):
    monkeypatch.setattr(store, "folder", lambda: tmp_path)
    task, changed = clinic(), clinic(params={"harm": 1})
    first, _ = rebuild(task)
    assert store.stored_plan(task).objective == first.objective
    assert rebuild(task) == []
    assert store.stored_plan(changed) is None
    second, _ = rebuild(changed)
    assert store.stored_plan(changed).objective == second.objective < first.objective
    assert store.stored_plan(task) is None

    store.path_of(task).write_text("{")
    with pytest.raises(InputError, match="damaged"):
        store.stored_plan(task)
