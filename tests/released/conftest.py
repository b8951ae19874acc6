import json
import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

HERE = Path(__file__).parent
probing = SimpleNamespace(**runpy.run_path(str(HERE / "probes.py")))


def pytest_generate_tests(metafunc):
    """`@pytest.mark.records("episodes")` runs a test on each entry of that file of the release."""
    for mark in metafunc.definition.iter_markers("records"):
        entries = json.loads((HERE / "2d4d53a" / f"{mark.args[0]}.json").read_text())
        metafunc.parametrize(("label", "record"), entries.items(), ids=list(entries))


@pytest.fixture
def probes():
    return probing
