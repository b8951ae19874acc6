"""Training an agent from Python."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from epi_envs.engine.problem.declaration import Model
from epi_envs.envs.registry import ENTRIES, find
from epi_envs.errors import InputError, option
from epi_envs.policies.agent import Agent, Measured, load_agent
from epi_envs.training.runs import Run, create_run, open_run, recipe_for

if TYPE_CHECKING:
    import pandas as pd

    from epi_envs.training.trainer import Listener, Outcome

Folder = str | os.PathLike[str]
_LINES_WITHOUT_TERMINAL = 10


class Training:
    """A finished run. It is a policy, and can stand for its folder.

    `agent` is the best checkpoint, `folder` holds the run, and `notes` are what to know about it.
    """

    def __init__(self, run: Run, outcome: "Outcome"):
        self.agent: Agent = outcome.agent
        self.folder: Path = run.folder
        self.notes: list[str] = outcome.baselines.notes
        self._outcome = outcome

    @property
    def table(self) -> "pd.DataFrame":
        """The agent and the baselines on the validation episodes, on which it was chosen."""
        import pandas as pd

        rows = {name: row.model_dump() for name, row in standings(self._outcome).items()}
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("policy")
        return table[["net_cost", "score", "gain"]]

    def predict(self, observation: Any, *args: Any, **kwargs: Any) -> tuple[np.ndarray, Any]:
        """The agent's `predict` of `observation`, with any further `args` and `kwargs`."""
        return self.agent.predict(observation, *args, **kwargs)

    def __fspath__(self) -> str:
        return str(self.folder)

    def _repr_html_(self) -> str:
        return self.table.to_html()


def train(
    env: str | Model | None = None,
    algo: str | None = None,
    *,
    seed: int | None = None,
    steps: int | None = None,
    hyperparameters: Mapping[str, Any] | None = None,
    out: Folder | None = None,
    init: Folder | None = None,
    resume: Folder | None = None,
    progress: bool = True,
    **keywords: Any,
) -> Training:
    """Train an agent and keep its best checkpoint, as `epi-envs train` does.

    - `env` is a name, an id, `module:Id` or a registered model, and `keywords` are `gym.make`'s.
    - `algo` is `"ppo"` (the default), `"dqn"`, `"sac"` or `"apg"`, and `seed` is 0 by default.
    - `steps` and `hyperparameters` override the algorithm's defaults.
    - `out` is a new or empty folder, by default under `runs`.
    - `init` is a run, an agent's folder or an environment whose shipped agent is the start.
    - `resume` is a run to continue, and takes no other settings.
    - `progress=False` shows none.
    """
    changes = {**(hyperparameters or {}), **({} if steps is None else {"steps": steps})}
    run = prepared(
        env, resume, algo=algo, seed=seed, out=out, init=init, changes=changes, keywords=keywords
    )
    return Training(run, finished(run, progress))


def prepared(env: str | Model | None, resume: Folder | None, **given: Any) -> Run:
    """A new run, or the one to resume. Nothing is written unless all is in order."""
    name = _name(env)
    return _resumed(Path(resume), name, given) if resume else _started(name, **given)


def finished(run: Run, progress: bool = True) -> "Outcome":
    from epi_envs.training import trainer

    if not progress:
        return trainer.train(run)
    with _shown(run.recipe.steps) as listener:
        return trainer.train(run, listener)


def standings(outcome: "Outcome") -> dict[str, Measured]:
    """The baselines and the agent, from worst to best."""
    card, baselines = outcome.agent.card, outcome.baselines
    rows = {name: baselines.measure(played) for name, played in baselines.played.items()}
    rows[card.algorithm] = card.measured
    return dict(sorted(rows.items(), key=lambda entry: -entry[1].objective))


def _name(env: str | Model | None) -> str | None:
    if not isinstance(env, Model):
        return env
    if env.name not in ENTRIES or ENTRIES[env.name].model is not env:
        raise InputError(
            f'A run names its environment, so call epi_envs.register(model, "my/Name-v0") for '
            f"{env.name} first."
        )
    return env.name


def _started(
    env: str | None,
    algo: str | None,
    seed: int | None,
    out: Folder | None,
    init: Folder | None,
    changes: dict[str, Any],
    keywords: dict[str, Any],
) -> Run:
    if not env:
        raise InputError(
            f"Name an environment, as in {option('env', 'sir-stringency')}, or a run to "
            f"{option('resume')}."
        )
    agent = load_agent(init, algo or "ppo") if init else None
    algorithm = str(algo or (agent.algorithm if agent else "ppo")).lower()
    recipe = recipe_for(env, keywords, algorithm, seed or 0, changes, agent)
    return create_run(recipe, None if out is None else Path(out), agent)


def _resumed(folder: Path, env: str | None, given: dict[str, Any]) -> Run:
    if any(value not in (None, (), {}) for value in given.values()):
        raise InputError(
            f"{option('resume')} continues a run as it was set up, and takes no other settings. To "
            f"train further or differently, start a new run with {option('init', folder)}."
        )
    run = open_run(folder)
    if env and find(env).name != run.recipe.env:
        raise InputError(
            f"{folder} is a run of {run.recipe.env}, not {env}. Leave {option('env')} out."
        )
    run.task()
    return run


@contextmanager
def _shown(total: int) -> Iterator["Listener"]:
    """A bar with the time left, or in a log a line now and then."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn

    console = Console(stderr=True)
    columns = (BarColumn(), TaskProgressColumn(), TimeRemainingColumn(), "left  {task.description}")
    with Progress(
        *columns, console=console, disable=not console.is_terminal, refresh_per_second=4
    ) as bar:
        task = bar.add_task("finding the baselines", total=total)
        lines = -1

        def listen(steps: int, best: Measured) -> None:
            nonlocal lines
            text = f"best net cost {best.net_cost:,.6g}"
            text += "" if best.gain is None else f", gain {best.gain:.3f}"
            if lines < 0:  # the steps before a resume say nothing of the speed
                bar.reset(task, completed=steps)
            bar.update(task, completed=steps, description=text)
            due = steps * _LINES_WITHOUT_TERMINAL // total
            left = bar.tasks[0].time_remaining
            if due > lines and left and not console.is_terminal:
                console.out(f"{steps / total:4.0%}  {left:.0f} s left  {text}", highlight=False)
            lines = due

        yield listen
