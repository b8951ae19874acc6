"""Training one run to its end, from its start or from its last checkpoint."""

import json
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict, dataclass, field

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback

from epi_envs.engine.problem.schema import upgraded
from epi_envs.envs.sb3 import EpidemicVecEnv
from epi_envs.errors import InputError
from epi_envs.files import atomic_write, write_text
from epi_envs.policies.agent import FORMAT, RUN_AGENT, Agent, Card, Measured
from epi_envs.policies.network import Network
from epi_envs.policies.policy import Policy
from epi_envs.stored import Arrays, read_arrays, write_arrays
from epi_envs.training.board import Board
from epi_envs.training.checkpoints import learner_state, restore_learner, section
from epi_envs.training.environment import Scaling, TrainingEnv
from epi_envs.training.hyperparameters import PpoSettings
from epi_envs.training.learners import ALGORITHMS, BatchedDqn, build, set_weights, weights_of
from epi_envs.training.runs import CHECKPOINT, CURVE, INITIAL_WEIGHTS, MODEL, Run
from epi_envs.training.validation import Baselines, baselines_of, validate

_VALIDATIONS, _UNCERTAIN_VALIDATIONS, _PICTURES = 200, 50, 4
_REMEDY = "Put back a copy of it, or delete it to train this run again from its start."


@dataclass
class Progress:
    """`curve` has a row of steps, CPU seconds and objective for each validation."""

    seconds: float = 0.0
    cpu_seconds: float = 0.0
    curve: list[list[float]] = field(default_factory=list)


@dataclass(frozen=True)
class Outcome:
    agent: Agent
    baselines: Baselines
    progress: Progress


# Hears the steps done, and the best result so far.
Listener = Callable[[int, Measured], None]


def train(run: Run, listener: Listener | None = None) -> Outcome:
    """The same seed gives the same weights on one machine, however often the run is resumed."""
    threads = torch.get_num_threads()
    # The networks are too small to gain from a second thread, which would also change the sums.
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)  # the gradients of actions never taken shrink without end
    torch.distributions.Distribution.set_default_validate_args(False)
    try:
        with run.locked():
            return _Trainer(run, listener).finish()
    finally:
        torch.set_num_threads(threads)
        torch.set_flush_denormal(False)
        torch.distributions.Distribution.set_default_validate_args(__debug__)


def checkpoint_interval(seconds_to_write: float) -> float:
    """Five seconds, or as long as keeps writing under 2% of the time."""
    return max(5.0, 50 * seconds_to_write)


class _Greedy(Policy):
    def __init__(self, network: Network):
        self._network = network

    def decide(self, observations: np.ndarray, step: int, levels: np.ndarray) -> np.ndarray:
        return self._network.act(observations)


class _Trainer(BaseCallback):
    """Validates, reseeds and saves between rounds. A round is one episode in each environment."""

    def __init__(self, run: Run, listener: Listener | None):
        super().__init__()
        self._run, self._listener = run, listener
        recipe, self._settings = run.recipe, run.settings
        self._task = task = recipe.task()
        checkpoint = run.folder / CHECKPOINT
        saved = read_arrays(checkpoint, _REMEDY) if checkpoint.exists() else None

        self._baselines = baselines = baselines_of(task)
        self._scaling = Scaling.around(task, baselines.fixed)
        size, self._decisions = _typical_return(baselines), self._settings.decisions(task)
        self._env = TrainingEnv(
            task, self._settings, recipe.seed, baselines.fixed, self._scaling, size
        )
        kind = BatchedDqn if recipe.algorithm == "dqn" else ALGORITHMS[recipe.algorithm]
        self.model = build(kind, self._settings, self._env, self._decisions, recipe.seed)
        self._round_steps = self._decisions * self._env.num_envs
        self._rounds = recipe.steps // self._round_steps
        self._progress = Progress()
        self._best: Agent | None = None
        try:
            if saved:
                self._restore(saved)
            elif recipe.init:
                weights = read_arrays(run.folder / INITIAL_WEIGHTS, "Start the run again.")
                set_weights(self.model, self._scaling.inverse().folded_into(weights))
        except InputError:
            raise
        except (KeyError, IndexError, ValueError, TypeError, RuntimeError):
            raise InputError(
                f"{checkpoint if saved else run.folder / INITIAL_WEIGHTS} is damaged, or belongs "
                f"to another run. {_REMEDY}"
            ) from None

    def finish(self) -> Outcome:
        model, total = self.model, self._run.recipe.steps
        self._clocks = (time.perf_counter(), time.process_time())
        self._next_save = 0.0
        if model.num_timesteps < total:
            board = Board(self._run, self._task, self._baselines, model.num_timesteps)
            with closing(board) as self._board:
                model.set_logger(board.logger)
                self._env.round = model.num_timesteps // self._round_steps
                logs_every = 1 if self._run.recipe.algorithm == "ppo" else self._env.num_envs
                model.learn(
                    total - model.num_timesteps, self, logs_every, reset_num_timesteps=False
                )
                self._between_rounds()
                assert self._best
                board.conclude(self._best, total)
        assert self._best
        self._export(self._best)
        return Outcome(self._best, self._baselines, self._progress)

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        if self.model.num_timesteps % self._round_steps == 0:
            self._between_rounds()

    def _between_rounds(self) -> None:
        steps = self.model.num_timesteps
        done = steps // self._round_steps
        now, progress = (time.perf_counter(), time.process_time()), self._progress
        progress.seconds += now[0] - self._clocks[0]
        progress.cpu_seconds += now[1] - self._clocks[1]
        self._clocks = now
        validations = _UNCERTAIN_VALIDATIONS if self._task.uncertain else _VALIDATIONS
        if self._due(done, validations) and not (progress.curve and progress.curve[-1][0] == steps):
            self._validate(steps, picture=self._due(done, _PICTURES) and done > 0)
        assert self._best
        if done == self._rounds or now[0] >= self._next_save:
            self._save(self._best, finished=done == self._rounds)
        if self._listener:
            self._listener(steps, self._best.card.measured)
        if isinstance(self._settings, PpoSettings):
            self.model.ent_coef = self._settings.ent_coef * (1 - done / self._rounds)  # type: ignore[attr-defined]
        seed = np.random.SeedSequence([self._run.recipe.seed, done]).generate_state(1)[0]
        self.model.set_random_seed(int(seed))

    def _due(self, done: int, times: int) -> bool:
        """True in about `times` evenly spaced rounds, the first and the last among them."""
        return done * times // self._rounds > (done - 1) * times // self._rounds

    def _validate(self, steps: int, picture: bool) -> None:
        weights = self._scaling.folded_into(weights_of(self.model))
        if not all(np.isfinite(array).all() for array in weights.values()):
            raise InputError(f"Training diverged by step {steps:,}. Lower the learning rate.")
        recipe, task = self._run.recipe, self._task
        policy = _Greedy(
            Network(weights, recipe.algorithm, self._settings.activation, task.continuous)
        )
        episodes = validate(task, policy)
        measured = self._baselines.measure(episodes)
        self._progress.curve.append(
            [steps, round(self._progress.cpu_seconds, 2), measured.objective]
        )
        self._board.record(steps, episodes, measured, policy if picture else None)
        if not self._best or measured.objective < self._best.card.measured.objective:
            card = Card(
                **dict(recipe),
                model=task.model.name,
                observation_names=self._env.observation_names,
                continuous=task.continuous,
                activation=self._settings.activation,
                chosen_at_step=steps,
                measured=measured,
            )
            self._best = Agent(card, weights, self._run.folder / RUN_AGENT)

    def _save(self, best: Agent, finished: bool) -> None:
        began = time.perf_counter()
        notes = {
            "format": FORMAT,
            "progress": asdict(self._progress),
            "best": best.card.model_dump(),
        }
        arrays = learner_state(self.model) | {f"best/{n}": w for n, w in best.weights.items()}
        if finished:  # nothing will be replayed again, and the buffer is most of the file
            arrays |= {n: a[:0] for n, a in arrays.items() if n.startswith("replay/") and a.ndim}
        arrays["notes"] = np.frombuffer(json.dumps(notes).encode(), np.uint8)
        write_arrays(self._run.folder / CHECKPOINT, arrays)
        best.save()
        rows = [
            f"{steps:.0f},{cpu},{objective}\n" for steps, cpu, objective in self._progress.curve
        ]
        write_text(self._run.folder / CURVE, "".join(["steps,cpu_seconds,objective\n", *rows]))
        ended = time.perf_counter()
        self._next_save = ended + checkpoint_interval(ended - began)

    def _restore(self, arrays: Arrays) -> None:
        notes, origin = json.loads(arrays["notes"].tobytes()), str(self._run.folder / CHECKPOINT)
        notes = upgraded(notes, FORMAT, origin)
        card = Card.parse(notes["best"], origin)
        if any(getattr(card, name) != value for name, value in self._run.recipe):
            raise ValueError
        restore_learner(self.model, arrays, self._run.recipe.steps)
        self._progress = Progress(**notes["progress"])
        self._best = Agent(card, section(arrays, "best"), self._run.folder / RUN_AGENT)

    def _export(self, best: Agent) -> None:
        """The best agent, also as a plain SB3 model for the environment as `gym.make` gives it."""
        best.save()
        env = EpidemicVecEnv(self._task, self._env.num_envs)
        model = build(
            ALGORITHMS[best.algorithm], self._settings, env, self._decisions, best.card.seed
        )
        set_weights(model, best.weights)
        if hasattr(model, "replay_buffer_class"):
            model.replay_buffer_class = None  # loading chooses it again, and warns if it is set
        with atomic_write(self._run.folder / MODEL) as file:
            model.save(file)  # type: ignore[arg-type]


def _typical_return(baselines: Baselines) -> float:
    """The size of the best fixed levels' return, or what stands in for it where that is 0."""
    returns = (baselines.played[name].totals["reward"].mean() for name in ("best-fixed", "none"))
    return next((abs(float(total)) for total in returns if total), 1.0)
