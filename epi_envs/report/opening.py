"""What the page and the shell say first: what to do, what is at stake, and how sure that is."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from epi_envs.analysis.cache import Cache
from epi_envs.analysis.evaluation import Evaluation
from epi_envs.engine.problem.task import Task
from epi_envs.envs.registry import ENTRIES
from epi_envs.errors import InputError, SolverError, option
from epi_envs.policies.interpretable import Guideline
from epi_envs.policies.policy import Policy
from epi_envs.policies.scores import Share
from epi_envs.report import simplicity, wording
from epi_envs.report.losers import Losers
from epi_envs.report.priors import DRAWS, OverPriors, PriorCheck
from epi_envs.report.wording import amount, capital, known_as, lead, money
from epi_envs.text.formatting import number, percent

# By policy, and then by world.
Gains = Mapping[str, Mapping[str, Share]]
# Planners and users' own functions are slow to play.
_FEWER_DRAWS = {"replanner": 20, "given": 100}


class Opening:
    """It recommends the shortest policy that does nearly as well as the best, or else the best.

    `name` is that policy's entry, or None if none could be followed. `rung` is its length.
    """

    def __init__(self, evaluation: Evaluation, shorten: bool = True):
        self.evaluation, self.comparison = evaluation, evaluation.comparison
        self.task = self.comparison.task
        self.rungs = simplicity.ladder(self.comparison) if shorten else []
        self.rung = simplicity.simplest(self.rungs)
        self.best = self.comparison.best
        self.name = self.rung.name if self.rung else self.best

    @property
    def policy(self) -> Policy:
        assert self.name
        return self.rung.policy if self.rung else self.comparison.entries[self.name].policy

    @property
    def guideline(self) -> Guideline | None:
        return self.policy if self.name and isinstance(self.policy, Guideline) else None

    @property
    def label(self) -> str:
        """The recommended policy's name, which tells a shorter one from its entry."""
        return f"{self.name}, {self.rung.policy.length}" if self.rung else str(self.name)

    @property
    def episodes_a_world(self) -> int:
        """Few, since the planners must play them in each of ten worlds."""
        return min(20, max(2, self.comparison.episodes // 4))

    def warning(self) -> list[str]:
        """A headline and its grounds, if the recommendation fails over the priors."""
        found = self._over_priors
        if not isinstance(found, OverPriors) or not found.fragile:
            return []
        who = f"The best policy, {self.name},"
        if self.rung:
            who = f"The recommended {'plan' if self.rung.stem == 'staged' else 'table'}"
        lost = "Most of the gain is lost" if found.loses_most else "A limit is broken"
        return [f"{lost} unless the parameters are exact.", over_priors(self.task, who, found)]

    def horizon(self) -> str:
        return f"{wording.horizon(self.task)}, for {self.task.population:,.0f} people."

    def what_to_do(self) -> str:
        if self.name is None:
            return "Nothing is recommended: no policy that could be followed keeps the limits."
        if self.guideline:
            words = f"follow {wording.form(self.guideline)}:"
        elif self.name == "none":
            words = "do nothing."
        elif self.name == "best-fixed":
            words = f"{wording.about(self.comparison, self.name)}."
        else:
            words = f"follow {self.name} ({wording.about(self.comparison, self.name)})."
        words = "if the parameters are exact, " * bool(self.warning()) + words
        words = f"for the reward {self.task.reward}, " * self.task.equations.own_reward + words
        return capital("in this world, " * (self.task.world is not None) + words)

    def at_stake(self) -> list[str]:
        if self.name is None:
            return []
        task, played = self.task, self.comparison.played
        own = self.rung.played if self.rung else played[self.name]
        infections, spent, cost = (
            [float(each.totals[key].mean()) for each in (own, played["none"])]
            for key in ("infections", "intervention_cost", "net_cost")
        )
        ours, unchecked = (f"{float(f'{count:.3g}'):,.0f}" for count in infections)
        sentences = [f"{ours} infections."]
        if self.name != "none":
            sentences = [
                f"{ours} infections, against {unchecked} with nothing done. The levers cost "
                f"{money(task, spent[0])} a head. Counting that, illness and lost health, it is "
                f"{money(task, abs(cost[1] - cost[0]))} a head "
                f"{'cheaper' if cost[0] < cost[1] else 'dearer'} than doing nothing."
            ]
        if self.rung or self.comparison.beats(self.name, "best-fixed"):
            won = f"It beats the best fixed levels by {lead(task, own, played['best-fixed'])}"
            if self.rung and self.rung.share_of_best != 1:
                won += f": {percent(self.rung.share_of_best)} of what the best policy wins"
            sentences.append(won + ".")
        return sentences

    def who_loses(self) -> str:
        """Empty, unless strata bear their own costs."""
        if self.name is None:
            return ""
        own = self.rung.played if self.rung else self.comparison.played[self.name]
        return " ".join(each.sentence() for each in Losers.of(self.comparison, own))

    def how_sure(self, gains: Gains | None = None) -> str:
        task, found = self.task, self._over_priors
        if self.name is None:
            return ""
        if self.warning():
            return "Not sure enough to act on: see the warning above."
        if isinstance(found, OverPriors):
            words = over_priors(task, "It", found)
        else:
            words = found or self._over_episodes()
        by_world = (gains or {}).get(self.label, {})
        if known := {world: x.value for world, x in by_world.items() if x.value is not None}:
            worst = min(known, key=known.__getitem__)
            words += (
                f" Over {len(known)} set worlds, with {self.episodes_a_world} episodes in each, "
                f"its gain is {np.mean([*known.values()]):z.2f} on average, and "
                f"{known[worst]:z.2f} in the worst ({worst.replace('-', ' ')})"
                f"{', where fixed levels do better' * (known[worst] < 0)}."
            )
        elif task.randomize and not task.robust and task.world is None:
            words += (
                " That takes the model, its reports and its levers on trust. To test those, use "
                f"{_form(task, 'robust')}."
            )
        return words

    def findings(self) -> list[str]:
        """How the other policies stand. Without priors in the task, that includes a check."""
        sentences = wording.findings(self.evaluation, self.rungs)
        entries = self.comparison.entries
        names = [n for n in self.evaluation.standings if entries[n].kind == "agent"]
        names = [name for name in names if not self.comparison.beats("none", name)]
        names = [self.best, *names] if self.best and self.rung else names
        if not isinstance(self._over_priors, OverPriors):
            return sentences
        found = {name: self._checked(name, entries[name].policy) for name in names}
        kept = {
            name: _kept(each.kept)
            for name, each in found.items()
            if isinstance(each, OverPriors) and each.kept and each.rival == "best-fixed"
        }
        if kept:
            sentences.append(
                "That is at the scenario's own values. Of their lead on the best fixed levels, "
                f"what is kept over the priors is {wording.by_figure(kept)}."
            )
        return sentences

    def lines(self) -> Iterator[str]:
        """The opening as plain text."""
        yield from filter(None, [" ".join(self.warning()), wording.world(self.task)])
        yield f"Horizon: {self.horizon()}"
        yield f"What to do: {self.what_to_do()}"
        if policy := self.guideline:
            yield from (f"- {capital(when)}: {what}." for when, what in policy.lines())
            yield from filter(None, [wording.before_reports(policy)])
        if self.name:
            yield f"At stake: {' '.join(self.at_stake())}"
            if losing := self.who_loses():
                yield f"Who loses: {losing}"
            yield f"How sure: {self.how_sure()}"

    @cached_property
    def _check(self) -> PriorCheck:
        return PriorCheck(self.task, self.comparison.seed, Cache(self.comparison.cache_folder))

    @cached_property
    def _over_priors(self) -> OverPriors | str:
        """Or why there is none, which needs no words where the task itself draws from them."""
        if self.name is None or self.task.randomize:
            return ""
        if not self._check.has_priors:
            return "Unknown: the scenario has no priors, so other values were not tried."
        if not self._check.is_quick:
            return (
                f"Unknown: with {len(self.task.levers):,} levers, trying it over the priors would "
                f"take many minutes. For that, use {_form(self.task, 'uncertain')}."
            )
        return self._checked(self.name, self.policy)

    def _checked(self, name: str, policy: Policy) -> OverPriors | str:
        try:
            return self._check.of(
                policy, _FEWER_DRAWS.get(self.comparison.entries[name].kind, DRAWS)
            )
        except (InputError, SolverError) as error:
            return f"Unknown: it could not be played over the priors. {error}"

    def _over_episodes(self) -> str:
        played, count = self.comparison.played, self.comparison.episodes
        if count == 1:
            return "One episode cannot tell skill from chance: play more."
        words = f"These are means over {count:,} episodes, with parameters drawn from the priors"
        words += " and a world drawn for each" * self.task.draws_worlds
        own = self.rung.played if self.rung else played[str(self.name)]
        for rival in ("best-fixed", "none"):
            if (saved := played[rival].objective - own.objective).mean() > 0:
                words += f". It beats {known_as(rival)} in {np.sum(saved > 0):,} of them"
                words += ", which could be chance" * (wording.paired(own, played[rival])[0] <= 0)
                break
        return words + "."


def answer(evaluation: Evaluation) -> list[str]:
    """The opening and the findings, for the shell."""
    opening = Opening(evaluation)
    return [*opening.lines(), "", *opening.findings(), *wording.over_draws(evaluation)]


def over_priors(task: Task, who: str, found: OverPriors) -> str:
    """How `who` fares, and which form to use if that is badly."""
    saved, rival = found.saved, known_as(found.rival)
    draws = f"over {found.draws:,} draws from the scenario's priors"
    if found.rival == "best-fixed":
        rival += " for those draws"
    margin = amount(task, abs(saved.mean))
    if saved.interval:
        ends = sorted(np.sign(saved.mean) * end for end in saved.interval)
        margin += f" (95% interval {number(ends[0], 3)} to {number(ends[1], 3)})"
    standing = f"{'beats' if saved.mean > 0 else 'trails'} {rival} by {margin}"
    if not saved.mean or (saved.interval and saved.interval[0] <= 0 <= saved.interval[1]):
        standing = f"cannot be told from {rival}"
    words = f"{who} {standing}, {draws}."
    if found.kept is not None:
        words = f"{who} keeps {_kept(found.kept)} of its lead {draws}: it {standing}."
    if found.over_limit:
        words += f" It breaks a limit in {percent(found.over_limit)} of them."
    return (
        words + f" To choose a policy that holds, use {_form(task, 'uncertain')}." * found.fragile
    )


def _kept(kept: float | None) -> str:
    return "none" if not kept or kept < 0.005 else "all" if kept >= 1 else f"{kept:.0%}"


def _form(task: Task, form: str) -> str:
    """A form by its name, and by the keyword that keeps a user's other settings."""
    keyword = option({"uncertain": "randomize"}.get(form, form), True)
    name = f"{task.model.name}-{form}"
    return f"the form {name}, or add {keyword}" if name in ENTRIES else keyword
