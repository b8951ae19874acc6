import numpy as np
import pandas as pd
import pytest

from epi_envs.engine.equilibria.stability import equilibria
from epi_envs.envs.registry import make_task

YEARS = np.array([0.25, 0.5, 1, 1.5, 2, 3, 5, 8, 12, 20])


def grouped(prevalence, **columns):
    positive = np.rint(1e5 * prevalence)
    return pd.DataFrame(
        {"duration_years": YEARS, "seropositive": positive, "tested": 1e5, **columns}
    )


def forces(task, *names):
    """At the endemic state, as the engine's own solver finds it."""
    state = list(equilibria(task)[-1].state.values())
    return task.evaluate([task.model.definitions[name] for name in names], state), state


def test_one_group_recovers_its_sharing_rate(calibrate, write):
    (force,), state = forces(make_task("hcv", params={"sharing_rate": 17}), "force")
    result = calibrate("hcv", write(grouped(1 - np.exp(-force * YEARS)).to_csv(index=False)))
    assert result["params"]["sharing_rate"] == pytest.approx(17, rel=1e-3)
    assert result["constant"]["aic"] < result["weibull"]["aic"]
    values = make_task("hcv", scenario=result["scenario"]).values
    assert [values[f"initial_{name}"] for name in "SACR"] == pytest.approx(state, rel=1e-3)


@pytest.mark.parametrize("mixing", [0, 0.6])
def test_two_groups_recover_their_share_and_rates(calibrate, write, mixing):
    truth = {"sharing_rate_low": 5, "sharing_rate_high": 50, "low_risk_share": 0.6}
    task = make_task("hcv-two-groups", params=truth | {"assortativity": mixing})
    (low, high), _ = forces(task, "force_low", "force_high")
    table = grouped(1 - 0.6 * np.exp(-low * YEARS) - 0.4 * np.exp(-high * YEARS))
    flags = ("--param", f"assortativity={mixing}")
    result = calibrate("hcv-two-groups", write(table.to_csv(index=False)), *flags)
    for name, value in truth.items():
        assert result["params"][name] == pytest.approx(value, rel=2e-3)
        assert result["intervals"][name][0] < value < result["intervals"][name][1]


def test_one_hazard_cannot_identify_two_groups(calibrate, write):
    path = write(grouped(1 - np.exp(-0.2 * YEARS)).to_csv(index=False))
    assert "cannot identify two groups" in calibrate("hcv-two-groups", path)["warnings"][-1]


def test_weibull_with_a_covariate(calibrate, write):
    sites = [
        grouped(1 - np.exp(-0.4 * ratio * YEARS**0.6), site=site)
        for site, ratio in (("east", 1), ("west", 2))
    ]
    result = calibrate("hcv", write(pd.concat(sites).to_csv(index=False)), "--covariate", "site")
    fit = [result["params"][name] for name in ("alpha", "beta", "site: west vs east")]
    assert fit == pytest.approx([0.4, 0.6, 2], rel=1e-3)
    assert "not constant" in result["warnings"][0]


@pytest.mark.parametrize(
    ("rows", "flags", "words"),
    [
        ("1,1\n2,1\n3,1", [], "same result"),
        ("1,0\n2,2\n3,1", [], "line 3"),
        ("1,0\n2,1\n3,0\n4,1", ["--scenario", "paper"], "no endemic state"),
    ],
)
def test_surveys_that_give_nothing(cli, write, rows, flags, words):
    path = write(f"duration_years,seropositive\n{rows}\n")
    done = cli("calibrate", "--env", "hcv", "--data", path, *flags)
    assert done.code == 2
    assert words in done.err


def test_the_belgian_survey(calibrate, public_data):
    result = calibrate("hcv-two-groups", public_data / "hcv/hcv_be_2006.csv")
    assert result["params"]["alpha"] == pytest.approx(0.759, abs=5e-4)
    assert result["params"]["beta"] == pytest.approx(0.3807, abs=5e-5)
    assert result["loss"] == pytest.approx(419.38, abs=5e-3)
    assert result["two_hazards"]["deviance"] == pytest.approx(418.57, abs=5e-3)
