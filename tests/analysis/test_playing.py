import threading
import time

import numba
import numpy as np
import pytest

from epi_envs.analysis.comparison import compare
from epi_envs.analysis.playing import side_by_side
from epi_envs.engine.simulation import threads
from epi_envs.envs.registry import make_task
from epi_envs.policies.policy import Steer

SHORT = {"steps": 6, "step_length": 1}


def test_the_planners_decide_the_same_on_any_number_of_threads(monkeypatch):
    task, found, used = make_task("hcv-uncertain", scenario=SHORT), [], set()
    pool = threads._pool
    monkeypatch.setattr(threads, "_WORK_OF_A_THREAD", 1)
    monkeypatch.setattr(threads, "_pool", lambda process: used.add(len(found)) or pool(process))
    for count in (1, 3):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", count)
        played = compare(task, episodes=19, skip=["threshold", "plan"]).played
        found.append([played[name].trajectories.decisions for name in ("mpc", "clairvoyant")])
    assert np.array_equal(*found) and used == {1}


def test_an_interruption_ends_the_other_thread_too(monkeypatch):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 2)
    task, steps, begun = make_task("hcv"), [], threading.Event()

    class Slow(Steer):
        def decide(self, observations, step, levels):
            steps.append(step)
            begun.set()
            time.sleep(0.05)
            return super().decide(observations, step, levels)

    def interrupt(doing):
        if "step 2" in doing and begun.wait(30):
            raise KeyboardInterrupt

    policies = {"quick": Steer(task, [0, 0]), "slow": Slow(task, [0, 0])}
    with pytest.raises(KeyboardInterrupt):
        side_by_side(task, policies, 1, 0, interrupt)
    assert 0 < len(steps) < task.steps
