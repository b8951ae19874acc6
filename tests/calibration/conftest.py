import json

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp


@pytest.fixture
def calibrate(cli):
    """Runs `calibrate --json`, which must succeed, and gives its result."""

    def run(env, data, *flags):
        done = cli("calibrate", "--env", env, "--data", data, *flags, "--json")
        assert done.code == 0, done.err
        return json.loads(done.out)

    return run


@pytest.fixture(scope="session")
def epidemic():
    """An SIR outbreak from SciPy's solver, with a fifth of infections reported."""
    truth = {"beta": 0.3, "gamma": 0.11, "stringency_weight": -0.002, "reporting": 0.2}
    people, stringency = 5e6, np.repeat([10.0, 80, 55, 90, 30, 45, 20], 25)[:169]
    states = [np.array([people - 2000, 2000, 0])]
    for level in stringency[:-1]:

        def change(_, x, level=level):
            infected = (truth["beta"] + truth["stringency_weight"] * level) * x[0] * x[1] / people
            return [-infected, infected - truth["gamma"] * x[1], truth["gamma"] * x[1]]

        states.append(solve_ivp(change, (0, 1), states[-1], rtol=1e-9).y[:, -1])
    states = np.array(states)
    new = np.random.default_rng(1).poisson(-np.diff(states[:, 0]) * truth["reporting"])
    table = pd.DataFrame(
        {
            "location": "Norway",
            "date": pd.date_range("2020-03-01", periods=len(states)),
            "total_cases": 400 + np.append(0, new.cumsum()),
            "stringency_index": stringency,
            "population": people,
        }
    )
    return table, truth, states
