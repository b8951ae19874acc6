"""Playing policies side by side, and saying how far they have come.

Threads need no guard in a user's script and no pickle of a user's model, and the planners spend
their time in code that releases the GIL.
"""

from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from functools import partial
from threading import Event

from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.engine.simulation.threads import default_threads
from epi_envs.policies.policy import Policy
from epi_envs.policies.rollout import Episodes, rollout

Progress = Callable[[str], None]


def silent(doing: str) -> None:
    """The `Progress` that nobody hears."""


def side_by_side(
    task: Task, policies: Mapping[str, Policy], episodes: int, seed: int, progress: Progress
) -> dict[str, Episodes]:
    """Their recorded episodes. The first plays in this thread, which alone calls `progress`."""
    play = partial(rollout, task, episodes=episodes, seed=seed, record=True)
    others = list(policies)[1:] if default_threads() > 1 else []
    started: dict[str, Future[Episodes]] = {}
    played, abandoned = {}, Event()

    def tell(name: str, simulator: Simulator) -> None:
        progress(f"Playing {name}, step {simulator.steps_taken} of {task.steps}")
        # By now all is compiled, which only one thread at a time may do.
        while simulator.steps_taken and others:
            started[others[-1]] = pool.submit(play, policies[others[-1]], on_step=go_on)
            others.pop()

    def go_on(simulator: Simulator) -> None:
        if abandoned.is_set():
            raise CancelledError

    with ThreadPoolExecutor() as pool:
        try:
            for name, policy in policies.items():
                if name in started:
                    progress(f"Playing {name}")
                    played[name] = started[name].result()
                else:
                    played[name] = play(policy, on_step=partial(tell, name))
        finally:
            abandoned.set()
    return played
