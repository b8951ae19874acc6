"""The papers' figures, against values from a separate implementation (DOP853, IPOPT)."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epi_envs.errors import InputError
from epi_envs.papers import PAPERS
from epi_envs.papers.claims import Claim, judged, load_paper
from epi_envs.papers.datasets import Datasets, read_datasets
from epi_envs.papers.reproduction import reproduce
from epi_envs.papers.runs import held, paper_task
from epi_envs.tables import TableOptions

# The paper fits I to the total of cases, so data made from its curve have a total that falls.
AS_TOTAL = TableOptions(counts="total")


@cache
def without_data(paper):
    return reproduce(paper, Datasets())


def findings(done):
    return {finding.id: finding for finding in done.findings}


def claim(published, **more):
    return Claim(where="here", what="it", published=published, **more)


@pytest.mark.parametrize(
    ("stated", "ours", "verdict"),
    [
        (claim("2.9923"), 2.99234, "matches"),
        (claim("2.9923"), 2.99236, "differs"),
        (claim("-1.50e-7"), -1.504e-7, "matches"),
        (claim("-1.50e-7"), 1.5e-7, "differs"),
        (claim("338,033"), 338_033.4, "matches"),
        (claim("70", roughly=True), 63.5, "matches"),
        (claim("70", roughly=True), 62.5, "differs"),
        (claim("100.000", within=0.01), 100.9, "matches"),
        (claim("1"), float("nan"), "differs"),
        (claim("yes"), True, "matches"),
        (claim("yes"), False, "differs"),
        (claim("B"), "D", "differs"),
        (claim("1", uncheckable="No horizon."), 1.0, "cannot be checked"),
    ],
)
def test_the_verdict_follows_from_the_numbers(stated, ours, verdict):
    assert judged("x", stated, {"x": ours}).verdict == verdict


@given(st.floats(-1e6, 1e6), st.integers(0, 6))
def test_a_number_matches_itself_rounded_but_not_the_next_digit(value, places):
    stated = claim(f"{value:,.{places}f}", reason="Ours is {x:.0f}.")
    same, other = (judged("x", stated, {"x": value + shift / 10**places}) for shift in (0, 1.1))
    assert (same.verdict, same.reason) == ("matches", "")
    assert (other.verdict, other.reason) == ("differs", f"Ours is {other.ours:.0f}.")


def test_a_result_may_be_absent_only_for_want_of_data():
    assert "--data with a survey" in judged("x", claim("1", needs="a survey"), {}).reason
    with pytest.raises(KeyError):
        judged("x", claim("1"), {})


@pytest.mark.parametrize(
    ("paper", "expected"),
    [
        ("sir", {"peak": 149.43, "peak_day": 219, "lockdown_cut": 0.04561, "best_stringency": 0}),
        ("sir", {"gdp_open": 123.14, "gdp_shut": 93.0}),
        ("malaria", {"formula_uncontrolled": 18.549, "formula_treated": 14.483, "r0": 18.414}),
        ("malaria", {"formula_prevented": 0.04962, "mosquito_days": 1407}),
        ("malaria", {"icer_B": 2.9992, "icer_C": 6.0077, "icer_D": -25.369}),
        ("malaria", {"icer_without_C": 0.5569}),
        ("chlamydia", {"held_prevalence": 14.304, "screened_2": 6.650, "screened_10": 1.331}),
        ("chlamydia", {"screening_gain": 7.301, "screening_gain_3": 8.970, "least_effort": 17.6}),
        ("chlamydia", {"transmission_spread": 40}),
        ("hcv", {"carrier_peak": 67.9, "carrier_peak_time": 24.9, "carrier_peak_doubled": 73.7}),
        ("hcv", {"recovered_pass_carriers": 60.3, "table_1_people": 378, "default_r0": 4.55}),
    ],
)
def test_our_figures_are_the_reference_ones(paper, expected):
    results = without_data(paper).ours.results
    assert {name: results[name] for name in expected} == pytest.approx(expected, rel=2.5e-3)


@pytest.mark.parametrize(
    ("paper", "matching", "differing"),
    [
        ("sir", "r0 peak_r_eff", "final_susceptible"),
        ("malaria", "r0 endemic_stability status_C choice", "treatment_averts abstract_choice"),
        ("chlamydia", "held_prevalence", "steady_after_two duration_matters_more table_3_cells"),
        ("hcv", "carrier_peak force_persists", "force_example second_wave acute_months"),
    ],
)
def test_known_agreements_and_errors(paper, matching, differing):
    verdicts = {key: found.verdict for key, found in findings(without_data(paper)).items()}
    expected = dict.fromkeys(matching.split(), "matches")
    expected |= dict.fromkeys(differing.split(), "differs")
    assert {key: verdicts[key] for key in expected} == expected


@pytest.mark.parametrize("paper", PAPERS)
def test_each_difference_has_a_reason_and_each_plot_has_labels(paper):
    done, claims = without_data(paper), load_paper(paper).claims
    assert all(claims[f.id].reason for f in done.findings if f.verdict == "differs")
    json.dumps(done.contents(), allow_nan=False)
    for axes in (axes for figure in done.ours.figures.values() for axes in figure.axes):
        assert axes.get_xlabel() and axes.get_ylabel() and axes.has_data()


def test_malaria_strategies_gain_from_each_lever_and_the_solvers_agree():
    ours = without_data("malaria").ours
    A, B, C, D = (row[1] for row in ours.tables["table-4"].rows)
    assert D < B < C < A
    assert ours.results["sweep_objective"] == pytest.approx(D, rel=1e-3)
    assert ours.results["iar_C"] < 0 < ours.results["iar_B"]


@pytest.fixture(scope="module")
def made_data(tmp_path_factory):
    """Data that follow the papers' own curves, so that the fits must give those back."""
    folder, rng = tmp_path_factory.mktemp("data"), np.random.default_rng(0)
    task = paper_task("sir-stringency", observe_past_actions=False)
    counts = held(task, [0]).counts
    days = pd.date_range("2021-05-01", "2022-12-31")
    stringency = pd.Series(np.linspace(81.94, 28.7, len(days)), days)
    columns = {"total_cases": counts["I"][:, 0], "people_fully_vaccinated": counts["R"][:, 0]}
    cases = pd.DataFrame({"location": "India", "date": days, **columns}).round(
        dict.fromkeys(columns, 0)
    )
    cases.assign(population=task.population).to_csv(folder / "cases.csv", index=False)
    cases.assign(stringency_index=stringency.to_numpy(), population=task.population).to_csv(
        folder / "india.csv", index=False
    )
    monthly = stringency[days.day == 1]
    gdp = np.polyval([task.values[f"gdp_{k}"] for k in range(4, -1, -1)], monthly)
    pd.DataFrame({"date": monthly.index, "gdp_normalised": gdp}).to_csv(
        folder / "gdp.csv", index=False
    )
    years = np.arange(1, 41) / 2
    positive = rng.binomial(10_000, 1 - np.exp(-0.5 * years**0.6))
    survey = pd.DataFrame({"duration_years": years, "seropositive": positive, "tested": 10_000})
    survey.to_csv(folder / "survey.csv", index=False)
    return folder


def test_the_fits_give_back_the_curves_that_made_the_data(made_data):
    found = findings(reproduce("sir", read_datasets([made_data], AS_TOTAL)))
    assert found["beta"].ours == pytest.approx(0.039254, rel=5e-3)
    assert found["gamma"].ours == pytest.approx(0.022660, rel=5e-3)
    assert {found[f"gdp_{k}"].verdict for k in range(5)} == {"matches"}
    assert found["loss"].verdict == "differs"


def test_the_command_judges_another_survey_and_writes_its_files(cli, made_data, tmp_path):
    finished = cli("reproduce", "hcv-two-groups", "--data", made_data / "survey.csv", "--json")
    printed = json.loads(finished.out)
    paper, folder = printed["papers"]["hcv"], tmp_path / printed["folder"]
    beta = next(found for found in paper["findings"] if found["id"] == "beta")
    assert (beta["published"], beta["verdict"]) == (0.3807, "differs")
    assert beta["ours"] == pytest.approx(0.6, abs=0.02)
    assert len(paper["figures"]) == 4 and "survey.csv" in finished.err
    assert all((folder / name).read_bytes().startswith(b"\x89PNG") for name in paper["figures"])
    assert len(pd.read_csv(folder / "hcv-findings.csv")) == len(paper["findings"])


def test_the_text_has_verdicts_and_reasons_and_an_edited_file_is_kept(cli, tmp_path):
    text = " ".join(cli("reproduce", "sir", "--out", "out").out.split())
    assert "1.7323504297765755 1.7323504298 matches" in text
    assert "cannot be checked" in text and "Give --data with" in text and "0.046%" in text
    (tmp_path / "out" / "results.json").write_text("mine")
    assert cli("reproduce", "sir", "--out", "out").code == 2
    assert (tmp_path / "out" / "results.json").read_text() == "mine"


def test_mistakes_get_one_message_and_write_nothing(cli, made_data, tmp_path):
    (tmp_path / "empty").mkdir()
    survey = made_data / "survey.csv"
    for arguments, message in (
        (["malria"], "Did you mean 'malaria'"),
        (["--data", "absent.csv"], "does not exist"),
        (["--data", "empty"], "No table in empty"),
        (["--data", made_data / "cases.csv", "--counts", "total"], "no stringency"),
        (["--data", survey, "--data", survey], "two serosurveys"),
        (["--out", survey], "not a folder"),
    ):
        finished = cli("reproduce", *arguments)
        assert (finished.code, finished.out) == (2, "")
        assert message in finished.err
    assert not (tmp_path / "reports").exists()


def test_part_of_the_window_is_refused(made_data, tmp_path):
    pd.read_csv(made_data / "india.csv").head(200).to_csv(tmp_path / "short.csv", index=False)
    with pytest.raises(InputError, match="covers only 2021-05-01 to 2021-11-16"):
        read_datasets([tmp_path / "short.csv"], AS_TOTAL)


def test_the_public_data_give_the_published_fits(public_data):
    data = read_datasets([public_data])
    sir, hcv = (findings(reproduce(paper, data)) for paper in ("sir", "hcv"))
    same = [sir[key] for key in ("beta", "gamma", "loss", "loss_restarted", "gdp_falls")]
    same += [sir[f"gdp_{k}"] for k in range(5)] + [hcv[k] for k in ("alpha", "beta", "deviance")]
    assert {found.verdict for found in same} == {"matches"}
    assert sir["joint_loss"].ours <= 62.12e6
    assert sir["loss_with_weight"].ours == pytest.approx(99_914_500, abs=100)
