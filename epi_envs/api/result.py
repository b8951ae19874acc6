"""What `evaluate` returns."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epi_envs.analysis.evaluation import Evaluation, faults
from epi_envs.analysis.metrics import Advantage, advantage
from epi_envs.api.progress import Progress, shown
from epi_envs.errors import InputError, unknown

if TYPE_CHECKING:
    import pandas as pd

    from epi_envs.policies.policy import Policy

DRAWS = 1000
_LEADING = ("net_cost", "score", "gain")


class Result:
    """A comparison of policies. It prints as a table, in a notebook too."""

    def __init__(
        self,
        env: str,
        evaluation: Evaluation,
        may_draw: bool,
        progress: bool | Progress,
    ):
        self.env, self.evaluation, self._comparison = env, evaluation, evaluation.comparison
        self._may_draw, self._progress = may_draw, progress
        self._noted: int | None = None

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each policy, the best first.

        `net_cost`, `score` and `gain` each have the ends of their 95% interval in `…_low` and
        `…_high`. The other columns are the figures of `evaluate --json`. NaN means "none".
        """
        rows = self.evaluation.rows()
        frame = figures_frame(rows).rename_axis("policy")
        leading = [n for n in frame if n.removesuffix("_low").removesuffix("_high") in _LEADING]
        others = [n for n in frame if n not in leading and not n.startswith("advantage_")]
        return frame[leading + others]

    @cached_property
    def by_episode(self) -> pd.DataFrame:
        """Each episode's net cost, with a column for each policy."""
        import pandas as pd

        played = self._comparison.played
        costs = {name: played[name].totals["net_cost"] for name in self.evaluation.standings}
        return pd.DataFrame(costs).rename_axis(index="episode", columns="policy")

    @property
    def by_stratum(self) -> pd.DataFrame:
        """Each stratum's mean net cost for a head of its own people, with a column for each policy.

        It needs costs that are declared by stratum. If they have several dimensions, a row's key
        is the dimension and the label.
        """
        import pandas as pd

        found = self.evaluation.by_stratum
        if not found:
            raise InputError(
                f"No cost of {self._comparison.task.model.name} is declared by stratum. Give "
                f"`m.costs` quantities over strata, without `.sum()`."
            )
        frames = {
            dimension: pd.DataFrame(costs).rename_axis(index=dimension, columns="policy")
            for dimension, costs in found.items()
        }
        if len(frames) == 1:
            return frames.popitem()[1]
        return pd.concat(frames, names=["dimension", "stratum"])

    @property
    def best(self) -> str | None:
        """The best policy that is not privileged and keeps to the actions and limits, or None."""
        return self._comparison.best

    @property
    def notes(self) -> list[str]:
        """What was assumed, left out or unexpected."""
        return self._comparison.notes

    @property
    def policies(self) -> dict[str, Policy]:
        """The policies by name, for `simulate` or another `evaluate`."""
        return {name: entry.policy for name, entry in self._comparison.entries.items()}

    def advantage(self, policy: str, over: str) -> Advantage:
        """The net cost that `policy` saves on the same episodes: its `mean` and 95% `interval`.

        Under a reward of the model's own, it is the return that `policy` wins.
        """
        played = self._comparison.played
        for name in {policy, over} - played.keys():
            raise unknown("policy", name, played)
        return advantage(played[policy], played[over])

    def write_report(self, folder: str | os.PathLike[str]) -> Path:
        """Write the HTML report with its tables and figures, and return the path of its page.

        Unless `evaluate` was given `draws`, this plays the policies again on 1,000 draws.
        """
        from epi_envs.report.folder import check_folder
        from epi_envs.report.page import FILES, write_report

        check_folder(Path(folder), FILES)
        with shown(self._progress) as tell:
            if self._may_draw:
                tell("Varying the parameters")
                self.evaluation.add_sensitivity(DRAWS)
                self._may_draw = False
            tell("Writing the report")
            # The report adds notes of its own, which a second one would repeat.
            self._noted = len(self.notes) if self._noted is None else self._noted
            del self.notes[self._noted :]
            return write_report(self.evaluation, Path(folder))

    def __repr__(self) -> str:
        above, shown, below = self._shown()
        return "\n".join([*above, shown.to_string(), *below])

    def _repr_html_(self) -> str:
        above, shown, below = self._shown()
        before, after = ([f"<p>{escape(x)}</p>" for x in lines] for lines in (above, below))
        return "\n".join([*before, shown.to_html(), *after])

    @cached_property
    def _warnings(self) -> list[str]:
        from epi_envs.report.opening import Opening

        task = self._comparison.task
        fragile = [] if task.randomize else Opening(self.evaluation, shorten=False).warning()
        return [f"Warning: {text}" for text in (*task.scenario.warnings, " ".join(fragile)) if text]

    def _shown(self) -> tuple[list[str], pd.DataFrame, list[str]]:
        import pandas as pd

        from epi_envs.report.tables import policy_table

        table = policy_table(self.evaluation)
        cells, names = [row[1:] for row in table.rows], [row[0] for row in table.rows]
        above = [heading(self.env, self.evaluation), *self._warnings]
        below = [*filter(None, [table.note]), *(f"Note: {note}" for note in self.notes)]
        return above, pd.DataFrame(cells, index=names, columns=table.header[1:]), below


def figures_frame(rows: Mapping[Any, dict[str, Any]]) -> pd.DataFrame:
    """With NaN for None, so that a column of figures is of floats even where it is empty."""
    import pandas as pd

    frame = pd.DataFrame.from_dict(dict(rows), orient="index")
    return frame.astype({name: float for name in frame if frame[name].isna().all()})


def heading(env: str, evaluation: Evaluation) -> str:
    comparison, task = evaluation.comparison, evaluation.comparison.task
    facts = [env, f"scenario {task.scenario_name}", f"reward {task.reward}"]
    if task.budget is not None:
        facts.append(f"budget {task.budget:g}")
    if task.max_changes is not None:
        facts.append(f"at most {task.max_changes} change(s)")
    if task.world:
        named = " ".join(f"{key}={value:g}" for key, value in faults(task).items())
        facts.append(f"world {named or 'as assumed'}")
    if task.uncertain:
        facts.append(f"{comparison.episodes:,} episode(s) from seed {comparison.seed}")
    return ", ".join(facts)
