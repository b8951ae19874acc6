"""Jain and Uddin's curve fit of the SIR model, and the same with all three rates together.

Their I is cumulative cases and their R is the fully vaccinated, so these are no clinical rates.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from scipy.optimize import differential_evolution, minimize

from epi_envs.calibration.covid.outbreak import Outbreak
from epi_envs.calibration.forward_model import Array, ForwardModel
from epi_envs.envs.registry import make_task
from epi_envs.errors import InputError, option

RATES = ("beta", "gamma", "stringency_weight")
PAPER_START = (0.2, 0.1)
_MAX_RATE = 2.0  # a day
_LOG_RANGE = (np.log(1e-5), np.log(_MAX_RATE))


@dataclass(frozen=True)
class CurveFit:
    """`observed` and `fitted` have a row a day, and the columns S, I and R, in people."""

    params: dict[str, float]
    loss: float
    loss_before_weight: float | None
    observed: pd.DataFrame
    fitted: pd.DataFrame


class Curves:
    """The paper's three series of an outbreak that was read with `vaccinations=True`."""

    def __init__(self, outbreak: Outbreak):
        if outbreak.vaccinated is None:
            raise InputError("This fit needs vaccinations. Read the outbreak with them.")
        cases = outbreak.daily(outbreak.total_cases, "total cases")
        vaccinated = outbreak.daily(outbreak.vaccinated, "people fully vaccinated")
        rest = outbreak.population - cases - vaccinated
        self.observed = pd.DataFrame({"S": rest, "I": cases, "R": vaccinated})
        if rest.iloc[0] <= 0 or cases.iloc[0] <= 0:
            raise InputError(
                f"On {rest.index[0]:%F} the paper's method finds {cases.iloc[0]:,.0f} cases and "
                f"{rest.iloc[0]:,.0f} people neither ill nor vaccinated, and needs some of each. "
                f"Choose another {option('start')}, or use {option('method', 'incidence')}."
            )
        start = {f"initial_{name}": float(count) for name, count in self.observed.iloc[0].items()}
        levels = outbreak.stringency.to_numpy()[:-1, None]
        task = make_task("sir-stringency", params=start)
        self._forward = ForwardModel(task, levels, 1, task.equations.state)

    def loss(self, params: Mapping[str, float]) -> float:
        """The mean absolute errors of S, I and R, summed, at these `RATES`."""
        return float(self._losses(np.array([[params[name]] for name in RATES]))[0])

    def at(self, params: Mapping[str, float]) -> pd.DataFrame:
        """The model's S, I and R on each day, at these `RATES`."""
        states = self._states(np.array([[params[name]] for name in RATES]))[:, 0]
        return pd.DataFrame(states, self.observed.index, self.observed.columns)

    def fit(self, method: Literal["paper", "joint"]) -> CurveFit:
        rates, before = self._in_turn() if method == "paper" else (self._together(), None)
        params = dict(zip(RATES, map(float, rates), strict=True))
        return CurveFit(params, self.loss(params), before, self.observed, self.at(params))

    def _in_turn(self) -> tuple[Array, float]:
        """Nelder-Mead keeps SciPy's tolerances, because the published digits come from them."""

        def loss(*rates: float) -> float:
            return float(self._losses(np.array(rates)[:, None])[0])

        first = minimize(lambda x: loss(*x, 0), PAPER_START, method="Nelder-Mead")
        second = minimize(lambda x: loss(*first.x, *x), [0], method="Nelder-Mead")
        return np.append(first.x, second.x), float(first.fun)

    def _together(self) -> Array:
        """The loss has several valleys, so the search is global."""

        def rates(x: Array) -> Array:
            # Transmission at stringency 50, and its relative slope, are nearly independent.
            middle, gamma = np.exp(x[:2])
            return np.array([middle * (1 - x[2]), gamma, middle * x[2] / 50])

        found = differential_evolution(
            lambda x: self._losses(rates(x)),
            [_LOG_RANGE, _LOG_RANGE, (-3, 1)],
            strategy="randtobest1bin",
            popsize=42,
            recombination=0.95,
            maxiter=120,
            tol=1e-8,
            seed=0,
            polish=False,
            vectorized=True,
            updating="deferred",
        )
        return rates(found.x)

    def _states(self, rates: Array) -> Array:
        return self._forward.run(dict(zip(RATES, rates, strict=True)))[..., 1:]

    def _losses(self, rates: Array) -> Array:
        errors = np.abs(self._states(rates) - self.observed.to_numpy()[:, None])
        return np.nan_to_num(errors.mean(axis=0).sum(axis=1), nan=np.inf)
