"""`benchmark`."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from epi_envs.analysis import protocol
from epi_envs.analysis.cache import cache_folder
from epi_envs.analysis.comparison import compare
from epi_envs.analysis.evaluation import flat_figures
from epi_envs.api.policies import Entrants
from epi_envs.api.progress import Progress, shown
from epi_envs.api.result import figures_frame
from epi_envs.envs.registry import find, make_task
from epi_envs.errors import InputError, SolverError, unknown
from epi_envs.policies.agent import shipped_agents
from epi_envs.policies.intervals import mean_interval, worst_tenth
from epi_envs.policies.rollout import rollout
from epi_envs.policies.scores import shares


def benchmark(
    policies: Mapping[str, Any] | Callable[[str], Any],
    envs: str | Iterable[str] | None = None,
    wrappers: Any = None,
    *,
    progress: bool | Callable[[str], None] = True,
) -> pd.DataFrame:
    """Run the published protocol on your policies, and give their rows beside the published ones.

    The index is (`env`, `policy`), the best first. The columns are `net_cost`, `score` and `gain`,
    each with the ends of its 95% interval in `…_low` and `…_high`, then `worst_tenth`,
    `seconds_per_decision`, `episodes` and `yours`. The baselines' episodes ship with the package,
    so only your policies are played. The published times are from another machine.

    - `policies`: a dict from an environment's name to what `evaluate` takes as its `policies`, or
      a function that gives that for a name, or None to leave the environment out. Give each
      training seed's policy a name of its own.
    - `envs`: by default the dict's keys, or for a function every environment of the benchmark.
    - `wrappers`, `progress`: as in `evaluate`.
    """
    if isinstance(policies, Mapping):
        by_env = {_listed(env): given for env, given in policies.items()}
        policies, envs = by_env.get, by_env if envs is None else envs
    if not callable(policies):
        raise InputError("benchmark takes a dict of policies by environment, or a function of one.")
    chosen = protocol.environments() if envs is None else [envs] if isinstance(envs, str) else envs
    rows: dict[tuple[str, str], dict[str, Any]] = {}
    with shown(progress) as tell:
        for env in [_listed(env) for env in chosen]:
            if (given := policies(env)) is not None:
                rows |= _rows(env, given, wrappers, tell)
    if not rows:
        raise InputError("No policy was given for any of these environments.")
    return figures_frame(rows).rename_axis(["env", "policy"])


def _listed(env: str) -> str:
    if (name := find(env).name) not in protocol.environments():
        raise unknown("environment of the benchmark", name, protocol.environments())
    return name


def _rows(
    env: str, given: Any, wrappers: Any, progress: Progress
) -> dict[tuple[str, str], dict[str, Any]]:
    def tell(doing: str) -> None:
        progress(f"{env}: {doing}")

    task = make_task(env)
    entrants = Entrants(task)
    yours = entrants.named(given, wrappers)
    entrants.warn()
    chosen, records = protocol.episodes_of(env, task), {}
    episodes, seed = chosen["episodes"], chosen["seed"]
    for name, policy in yours.items():
        tell(f"Playing {name}")
        records[name] = protocol.record(env, task, name, rollout(task, policy, episodes, seed))
    others = protocol.published(env, task)
    if not others:
        comparison = compare(
            task, shipped_agents(task), episodes, seed, progress=tell, cache_folder=cache_folder()
        )
        if comparison.reference is None:
            raise SolverError(f"{env} has no yardstick. {' '.join(comparison.notes)}")
        others = {n: protocol.record(env, task, n, x) for n, x in comparison.played.items()}
    records |= {f"built-in-{n}" if n in yours else n: record for n, record in others.items()}

    objectives = {name: np.array(record["net_costs"]) for name, record in others.items()}
    rows = {}
    for name in sorted(records, key=lambda name: np.mean(records[name]["net_costs"])):
        costs = np.array(records[name]["net_costs"])
        row: dict[str, Any] = {"net_cost": costs.mean(), "net_cost_interval": mean_interval(costs)}
        for figure, share in shares(costs, objectives).items():
            row[figure], row[f"{figure}_interval"] = share
        row["worst_tenth"] = worst_tenth(costs)
        row["seconds_per_decision"] = records[name]["seconds_per_decision"]
        rows[env, name] = dict(flat_figures(row), episodes=episodes, yours=name in yours)
    return rows
