"""Searching hyperparameters with Optuna. Trials are judged on validation episodes alone."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any

import yaml

from epi_envs.engine.problem.schema import Schema, upgraded
from epi_envs.errors import InputError, needs_extra, option
from epi_envs.files import write_text
from epi_envs.stored import read_json, write_json
from epi_envs.training.hyperparameters import SETTINGS, defaults_file
from epi_envs.training.sweeps import RunOutcome, Study, sweep
from epi_envs.training.workers import Workers

BEST, _TRIALS = "best.yaml", "trials.json"


class _Asked(Schema):
    """The values of every trial so far, so that a resumed search asks for the same ones."""

    format: int = 1
    space: dict[str, str]
    trials: list[dict[str, int | float | str]] = []


def search(
    studies: Sequence[Study],
    space: Mapping[str, str],
    trials: int,
    at_once: int,
    root: Path,
    workers: Workers,
    say: Callable[[str], None],
) -> list[RunOutcome]:
    """Run `trials` for each study, and leave the best one's values in its folder as `BEST`."""
    searches = [_HyperparameterSearch(study, space, root) for study in studies]
    results: list[RunOutcome] = []
    for first in range(0, trials, at_once):
        numbers = range(first, min(first + at_once, trials))
        asked = [(each, n, each.ask(n)) for each in searches for n in numbers]
        found = sweep([trial for _, _, trial in asked], workers, say)
        for each, number, (_, folder) in asked:
            each.tell(number, [result for result in found if result.folder.parent == folder])
        results += found
    return results


class _HyperparameterSearch:
    def __init__(self, study: Study, space: Mapping[str, str], root: Path):
        with needs_extra("tune", option("trials")):
            import optuna
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        self._optuna, self._study, self._folder = optuna, study, study.folder(root)
        for name in space.keys() & study.changes.keys():
            raise InputError(f"{name} is both set and searched. Choose one.")
        space = space or defaults_file(study.algorithm)["search"]
        self._asked = _Asked(space={n: s for n, s in space.items() if n not in study.changes})
        self._space = {n: self._distribution(n, s) for n, s in self._asked.space.items()}
        self._history = optuna.create_study()
        file = self._folder / _TRIALS
        if file.exists():
            contents = read_json(file, f"Use another {option('out')}.")
            contents = upgraded(contents, self._asked.format, str(file))
            before, self._asked = self._asked, _Asked.parse(contents, str(file))
            if before.space != self._asked.space:
                raise InputError(
                    f"{self._folder} holds a search of other ranges. Use another {option('out')}."
                )

    def ask(self, number: int) -> tuple[Study, Path]:
        history, trials = self._history, self._asked.trials
        if number < len(trials):
            history.enqueue_trial(trials[number])
        history.sampler = self._optuna.samplers.TPESampler(seed=number, constant_liar=True)
        values = history.ask(self._space).params
        if number == len(trials):
            trials.append(values)
            self._folder.mkdir(parents=True, exist_ok=True)
            write_json(self._folder / _TRIALS, self._asked.model_dump())
        return self._with(values), self._folder / f"trial{number}"

    def tell(self, number: int, results: Sequence[RunOutcome]) -> None:
        objectives = [result.card.measured.objective for result in results if result.card]
        if len(objectives) < len(results):
            self._history.tell(number, state=self._optuna.trial.TrialState.FAIL)
            return
        self._history.tell(number, fmean(objectives))
        best = {**self._study.changes, **self._history.best_params}
        write_text(self._folder / BEST, yaml.safe_dump(best))

    def _with(self, values: Mapping[str, Any]) -> Study:
        return replace(self._study, changes={**self._study.changes, **values})

    def _distribution(self, name: str, text: str) -> Any:
        """LOW..HIGH, on a log scale if it spans a factor of 10, or a list such as 1,2,4."""
        kinds = self._optuna.distributions
        given = [part.strip() for part in text.split(".." if ".." in text else ",")]
        for value in given:
            self._with({name: value}).recipe(0)
        if ".." not in text:
            return kinds.CategoricalDistribution(given)
        kind = SETTINGS[self._study.algorithm].model_fields[name].annotation
        ends = [float(end) for end in given] if kind in (int, float) else []
        if len(ends) != 2 or ends[0] >= ends[1]:
            raise InputError(f"{name}={text} is no range of numbers. Write LOW..HIGH, or A,B,C.")
        log = 0 < 10 * ends[0] <= ends[1]
        if kind is int:
            return kinds.IntDistribution(*map(int, ends), log=log)
        return kinds.FloatDistribution(*ends, log=log)
