import json
import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

HERE = Path(__file__).parent
RELEASES = ("2d4d53a", "03553e2")
probing = SimpleNamespace(**runpy.run_path(str(HERE / "probes.py")))


def pytest_generate_tests(metafunc):
    """`@pytest.mark.records("episodes")` runs a test on each entry of that file of each release."""
    for mark in metafunc.definition.iter_markers("records"):
        files = [HERE / release / f"{mark.args[0]}.json" for release in RELEASES]
        entries = [
            pytest.param(label, record, id=f"{file.parent.name} {label}")
            for file in files
            if file.exists()
            for label, record in json.loads(file.read_text()).items()
        ]
        assert entries, f"No release has a record of {mark.args[0]}"
        metafunc.parametrize(("label", "record"), entries)


@pytest.fixture(params=RELEASES)
def release(request):
    """The folder of each release's records."""
    return HERE / request.param


@pytest.fixture
def probes(own_registry):
    return probing
