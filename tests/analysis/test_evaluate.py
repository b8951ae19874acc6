import json
import subprocess
import sys

import pytest

import epi_envs
from epi_envs.declare import Model
from epi_envs.policies.trained.signature import signature


@pytest.fixture
def evaluate(cli):
    def run(*arguments):
        finished = cli("evaluate", "--json", "--no-report", *arguments)
        assert finished.code == 0, finished.err
        return json.loads(finished.out)

    return run


def test_runs_take_their_algorithms_names_and_shipped_agents_give_way(
    evaluate, make_agent, shipped, tmp_path
):
    for algorithm in ("ppo", "dqn"):
        make_agent(shipped / "hcv" / algorithm, algorithm=algorithm)
    for run in ("a/best", "b/best", "c"):
        make_agent(tmp_path / run / "agent", action=19)  # the best fixed levels

    policies = evaluate("--env", "hcv")["policies"]
    assert (policies["ppo"]["score"], policies["dqn"]["score"]) == (0, 0)
    policies = evaluate("--env", "hcv", "--run", "c", "--run", "c/agent")["policies"]
    assert (policies["ppo"]["gain"], policies["dqn"]["score"]) == (0, 0)
    policies = evaluate("--run", "a/best", "--run", "b/best", "--run", "c")["policies"]
    assert {n for n in policies if "ppo" in n} == {"ppo-a-best", "ppo-b-best", "ppo-c"}
    notes = evaluate("--env", "hcv", "--param", "mu=0.06", "--skip", "optimal,threshold")["notes"]
    assert any("The shipped ppo" in note and "differs in mu." in note for note in notes)


@pytest.mark.parametrize(
    ("changes", "named"),
    [({"series": {"mu": [0.05, 0.1]}}, "the course of mu"), ({"substeps": 9}, "substeps")],
)
def test_the_note_on_an_agents_task_names_what_differs(make_agent, tmp_path, changes, named):
    with pytest.warns(UserWarning) as heard:
        epi_envs.simulate("hcv", make_agent(tmp_path / "run"), scenario=changes, progress=False)
    assert any(f"differs in {named}. " in str(each.message) for each in heard)


def test_a_run_brings_its_own_task_and_flags_override_it(evaluate, make_agent, tmp_path):
    make_agent(tmp_path / "run", params={"mu": 0.07}, budget=5000)

    def result(*flags):
        return evaluate("--skip", "optimal", "--skip", "threshold", *flags)

    def cost(*flags):
        return result(*flags)["policies"]["none"]["net_cost"]

    own = result("--run", "run")
    assert (own["env"], own["budget"]) == ("hcv", 5000)
    assert not any("trained on" in note for note in own["notes"])
    assert "those of run, not the defaults" in result("--env", "hcv", "--run", "run")["notes"][0]
    trained = cost("--env", "hcv", "--param", "mu=0.07")
    assert cost("--run", "run") == cost("--env", "epi/HCV-v0", "--run", "run") == trained
    both = cost("--env", "hcv", "--param", "mu=0.07", "--param", "wtp=1")
    assert cost("--run", "run", "--param", "wtp=1") == both != trained
    assert cost("--run", "run", "--scenario", "default") == cost("--env", "hcv") != trained
    assert "differs in budget" in result("--run", "run", "--budget", 1)["notes"][0]


@pytest.mark.parametrize(
    ("env", "cause"),
    [("malaria", "cannot play"), ("hcv-continuous", "discrete"), ("hcv-uncertain", "observations")],
)
def test_an_agent_of_another_environment_is_refused(cli, make_agent, tmp_path, env, cause):
    make_agent(tmp_path / "run")
    finished = cli("evaluate", "--env", env, "--run", "run")
    assert (finished.code, finished.out) == (2, "")
    assert cause in finished.err


def test_a_schedule_is_played_as_written(evaluate, tmp_path):
    (tmp_path / "fixed.csv").write_text("Treatment;Sharing reduction\n0,2;0,57\n")
    (tmp_path / "odd.csv").write_text("treatment,sharing_reduction\n" + "0.13,0.5\n" * 80)
    result = evaluate("--env", "hcv", "--schedule", "fixed.csv")
    assert result["policies"]["schedule"]["net_cost"] == pytest.approx(13286.4, rel=1e-4)
    assert "covers 1 of the 80 steps" in " ".join(result["notes"])
    result = evaluate("--env", "hcv", "--schedule", "fixed.csv", "--schedule", "odd.csv")
    inside = [result["policies"][f"schedule-{n}"]["in_action_space"] for n in ("fixed", "odd")]
    assert inside == [True, False]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "--env"),
        ("--env hvc", "'hcv'"),
        ("--run nowhere", "nowhere"),
        ("--env hcv --skip mcp", "'mpc'"),
        ("--env hcv --skip none", "cannot be skipped"),
        ("--env hcv --episodes 0", "episodes"),
        ("--env hcv-uncertain --episodes 900000", "limit"),
        ("--env hcv --seed -1", "seed"),
        ("--env hcv --draws 5", "draws"),
        ("--env hcv --draws -1", "draws"),
        ("--env hcv --frontier-wtp nan", "wtp"),
        ("--env hcv --no-report --out here", "--out"),
        ("--env hcv --out long.csv/report", "long.csv is a file"),
        ("--env hcv --schedule long.csv", "has 81 steps"),
        ("--env hcv --schedule percent.csv", "sharing_reduction to 57 in step 2"),
        ("--env hcv --schedule missing.csv", "missing.csv"),
    ],
)
def test_a_mistake_gets_one_message_and_leaves_no_folder(cli, tmp_path, flags, cause):
    (tmp_path / "long.csv").write_text("treatment,sharing_reduction\n" + "0,0\n" * 81)
    (tmp_path / "percent.csv").write_text("treatment,sharing_reduction\n0,0\n0,57\n")
    finished = cli("evaluate", *flags.split())
    assert (finished.code, finished.out, finished.err.count("\n")) == (2, "", 1)
    assert cause in finished.err
    assert not (tmp_path / "reports").exists()


def test_evaluating_an_agent_loads_no_torch(make_agent, tmp_path):
    make_agent(tmp_path / "run")
    script = (
        "import sys; from epi_envs.cli.main import group; import epi_envs.report.page\n"
        "group.main(['evaluate', '--run', 'run', '--no-report'], standalone_mode=False)\n"
        "assert 'torch' not in sys.modules"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, encoding="utf-8"
    )
    assert done.returncode == 0, done.stderr
    assert "Worse than the best fixed levels: ppo." in " ".join(done.stdout.split())


def test_an_agent_that_learnt_on_other_equations_gets_a_note(own_registry, make_agent, tmp_path):
    def declared(contacts):
        m = Model("cell", time_unit="day", health_unit="QALY", wtp=1)
        S, I = m.compartment("S", 9, role="susceptible"), m.compartment("I", 1, role="infected")
        m.costs(health=m.flow(S, I, contacts * I * (1 - m.lever("care", "share"))))
        m.scenario("default", steps=3, step_length=1, levers={"care": {"levels": [0, 1]}})
        return m

    epi_envs.register(declared(0.01), "test/Cell-v0")
    agent = epi_envs.load_agent(make_agent(tmp_path / "run", "cell"))
    agent.card = agent.card.model_copy(update={"equations": signature(agent.task())})
    for contacts, noted in ((0.01, False), (0.03, True)):
        notes = epi_envs.evaluate(declared(contacts), agent, skip="optimal,threshold").notes
        assert any("ppo was trained on other equations" in note for note in notes) == noted
