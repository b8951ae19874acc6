import runpy
import sys
from pathlib import Path

EXAMPLE = Path(__file__).parents[2] / "examples" / "bubar.py"


def test_the_example_picks_the_authors_winners(public_data, monkeypatch, own_registry):
    monkeypatch.setattr(sys, "argv", [str(EXAMPLE), str(public_data / "bubar2021")])
    names = runpy.run_path(str(EXAMPLE))
    assert len(names["agreed"]) == 5700 and names["agreed"].mean() >= 0.98
    assert len(EXAMPLE.read_text(encoding="utf-8").splitlines()) < 80
