"""What a run shows in TensorBoard, beside SB3's own curves."""

import threading
from itertools import product

from torch.utils.tensorboard import SummaryWriter
from torch.utils.tensorboard.summary import hparams

from epi_envs.engine.problem.task import Task
from epi_envs.policies.agent import Agent, Measured
from epi_envs.policies.policy import Policy
from epi_envs.policies.rollout import Episodes
from epi_envs.report.plots import policy_figure
from epi_envs.training.runs import Run
from epi_envs.training.validation import Baselines, validation_episodes

BASELINES = "baselines"
_FLUSH_SECONDS = 5
# TensorBoard sorts its charts by name, and opens on these.
_GAIN, _AGAINST = "agent/gain", "agent/{}_against_baselines"


class Board:
    def __init__(self, run: Run, task: Task, baselines: Baselines, first_step: int):
        self._task, self._baselines, self._algorithm = task, baselines, run.recipe.algorithm
        # What an interrupted run logged after its last checkpoint is about to happen again.
        purge = first_step + 1 if first_step else None
        self.writer = SummaryWriter(str(run.folder), purge_step=purge, flush_secs=_FLUSH_SECONDS)
        self._compared = ["net_cost", *(["return"] if task.equations.own_reward else [])]
        self._usual_hook, threading.excepthook = threading.excepthook, self._thread_failed
        if not first_step:
            self._describe(run)
            self._draw_baselines(run)

    def record(
        self, step: int, episodes: Episodes, measured: Measured, drawn: Policy | None
    ) -> None:
        """Log a validation, and a picture of the policy if it is given."""
        scalars = {
            _GAIN: measured.gain,
            "eval/score": measured.score,
            "eval/gain": measured.gain,
            "eval/health_loss": episodes.health_loss.mean(),
            "eval/cost": episodes.money.mean(),
            "eval/intervention_cost": episodes.totals["intervention_cost"].mean(),
            "eval/infections": episodes.totals["infections"].mean(),
        }
        for quantity in self._compared:
            total = "reward" if quantity == "return" else quantity
            scalars[f"eval/{quantity}"] = episodes.totals[total].mean()
            scalars[_AGAINST.format(quantity)] = scalars[f"eval/{quantity}"]
            for name, played in self._baselines.played.items():
                scalars[f"baselines/{quantity}/{name}"] = played.totals[total].mean()
        for tag, value in scalars.items():
            if value is not None:
                self.writer.add_scalar(tag, value, step)
        if drawn:
            self._draw("policy/current", drawn, step)

    def conclude(self, best: Agent, step: int) -> None:
        self._draw("policy/best", best, step)

    def close(self) -> None:
        try:
            self.writer.close()
        finally:
            threading.excepthook = self._usual_hook

    def _thread_failed(self, failure: threading.ExceptHookArgs) -> None:
        """The writer raises its thread's error again in ours, where it gets a proper message."""
        if not type(failure.thread).__module__.startswith("tensorboard."):
            self._usual_hook(failure)

    def _describe(self, run: Run) -> None:
        recipe = run.recipe
        charts = {
            quantity: ["Multiline", [f"eval/{quantity}", f"baselines/{quantity}/.*"]]
            for quantity in self._compared
        }
        self.writer.add_custom_scalars({"agent and baselines": charts})
        settings = {name: getattr(recipe, name) for name in ("env", "algorithm", "seed", "steps")}
        for name, value in recipe.hyperparameters.items():
            settings[name] = str(value) if isinstance(value, list) else value
        # add_hparams would start a run of its own, apart from the curves that it refers to.
        metrics = dict.fromkeys(("eval/net_cost", "eval/score", "eval/gain"), 0)
        for summary in hparams(settings, metrics):
            self.writer._get_file_writer().add_summary(summary)

    def _draw_baselines(self, run: Run) -> None:
        """TensorBoard puts lines in one chart only if they are one tag in several folders."""
        for name, played in self._baselines.played.items():
            if name == "none":  # so far off that it would flatten the others
                continue
            with SummaryWriter(str(run.folder / BASELINES / name)) as writer:
                for quantity, step in product(self._compared, (0, run.recipe.steps)):
                    total = played.totals["reward" if quantity == "return" else quantity]
                    writer.add_scalar(_AGAINST.format(quantity), total.mean(), step)

    def _draw(self, tag: str, policy: Policy, step: int) -> None:
        figure = policy_figure(
            self._task,
            policy,
            self._baselines.plan,
            self._algorithm,
            **validation_episodes(self._task),
        )
        self.writer.add_figure(tag, figure, step, close=False)
