"""The stored plans of the bundled scenarios. Each is valid only for its task's fingerprint."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from epi_envs.engine.problem.task import Task
from epi_envs.files import bundled
from epi_envs.policies.control.plan import Plan, played
from epi_envs.policies.control.shooting.space import Space
from epi_envs.stored import read_json, write_json

FORMAT = 1
REBUILD = "python -m epi_envs.policies.control"


def folder() -> Path:
    return bundled("data", "plans")


def path_of(task: Task) -> Path:
    actions = "continuous" if task.continuous else "discrete"
    return folder() / task.model.name / f"{task.scenario_name}.{task.reward}.{actions}.json"


def read(path: Path) -> dict[str, Any]:
    """The file's contents, or nothing if it is missing or of another format."""
    contents = read_json(path, f"Delete it and run `{REBUILD}`.") if path.is_file() else None
    return contents if isinstance(contents, dict) and contents.get("format") == FORMAT else {}


def stored_plan(task: Task) -> Plan | None:
    """Found by fingerprint, so a scenario serves under any name. It is played again when read.

    A discrete plan serves whether actions choose each lever apart or all at once.
    """
    forms = [task] if task.continuous else [replace(task, multi_discrete=x) for x in (False, True)]
    by_fingerprint = {form.fingerprint: form for form in forms}
    for path in sorted((folder() / task.model.name).glob("*.json")):
        contents = read(path)
        if form := by_fingerprint.get(str(contents.get("fingerprint"))):
            actions = np.array(contents["actions"])
            if form.multi_discrete != task.multi_discrete:
                actions = Space(task).actions(Space(form).positions_of(actions))
            return played(task, actions, contents["method"], contents["notes"])
    return None


def store(task: Task, plan: Plan) -> None:
    contents = {
        "format": FORMAT,
        "fingerprint": task.fingerprint,
        "objective": plan.objective,
        "method": plan.method,
        "notes": plan.notes,
        "actions": plan.actions.tolist(),
    }
    path_of(task).parent.mkdir(parents=True, exist_ok=True)
    write_json(path_of(task), contents)
