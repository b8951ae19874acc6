import os
from dataclasses import dataclass

import gymnasium as gym
import pytest
from hypothesis import settings

from epi_envs.cli.main import main
from epi_envs.envs.registry import ENTRIES

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("quick")
# Test workers already fill the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def public_data(pytestconfig):
    """The folder of public data sets, which are not part of the project."""
    name = os.environ.get("EPI_ENVS_TEST_DATA", "")
    folder = pytestconfig.invocation_params.dir / name  # a test may have changed folder by now
    if not name or not folder.is_dir():
        pytest.skip("EPI_ENVS_TEST_DATA does not name a folder of public data")
    return folder.resolve()


@pytest.fixture
def own_registry():
    """Forgets afterwards the models that a test registers."""
    names, ids = set(ENTRIES), set(gym.registry)
    yield
    for registry, before in ((ENTRIES, names), (gym.registry, ids)):
        for key in registry.keys() - before:
            del registry[key]


@dataclass
class Finished:
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs `epi-envs ...` in this process, with `tmp_path` as the working folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return Finished(stopped.value.code, *capsys.readouterr())

    return run
