import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = Path(__file__).parents[2] / "examples" / "notebooks"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a notebook in a kernel, followed by a cell of checks, and gives what it showed."""
    for variable in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(variable, str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)

    def execute(name, checks):
        notebook = nbformat.read(NOTEBOOKS / f"{name}.ipynb", as_version=4)
        nbformat.validate(notebook)
        notebook.cells.append(nbformat.v4.new_code_cell(checks))
        NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
        assert not any("Warning" in output.get("text", "") for output in outputs)
        return [output.data for output in outputs if "data" in output]

    return execute


def test_the_researchers_notebook(run):
    shown = run("researcher", "assert (result.table.loc[list(mine), 'score'] > 0.5).all()")
    assert any(re.search("(?s)<table.*taper", each.get("text/html", "")) for each in shown)
    assert any("image/png" in each for each in shown)


def test_the_modellers_notebook(run):
    checks = """
assert abs(epi_envs.reproduction_number(m) - 0.3 / 0.2) < 1e-3
assert abs(fit.params["beta"] - 0.4) < 0.005
held = epi_envs.simulate(m, {"distancing": 0.2}, scenario=fit.scenario)
assert plan.net_cost < held["net_cost"].sum()
assert now.table.low["I"] < truth["I"][4] < now.table.high["I"]
assert advice.levels["distancing"] > 0 and advice.table.net_cost.idxmin() == "advised"
"""
    assert any("image/png" in each for each in run("modeller", checks))
