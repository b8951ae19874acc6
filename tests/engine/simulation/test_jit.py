"""numba's cache after an upgrade, a crash and a full disk."""

import errno
import importlib
import sys
from pathlib import Path

import pytest

from epi_envs.engine.simulation import jit

LOOPS = """
from epi_envs.engine.simulation.jit import jit
from shop.layout import (
    PRICE,
)

@jit
def cost(count):
    return PRICE * count
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Imports a small package as a new process would, and returns its compiled function."""
    folder = tmp_path / "shop"
    folder.mkdir()
    layout = "from shop import prices\nPRICE = prices.PRICE"
    for name, text in {"__init__": "", "loops": LOOPS, "layout": layout}.items():
        (folder / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        jit._digest.cache_clear()
        for name in [name for name in sys.modules if name.split(".")[0] == "shop"]:
            del sys.modules[name]

    def run(price):
        (folder / "prices.py").write_text(f"PRICE = {price}")
        forget()
        importlib.invalidate_caches()
        return importlib.import_module("shop.loops").cost

    yield run
    forget()


def was_cached(cost, price):
    assert cost(10) == 10 * price
    return bool(cost.stats.cache_hits)


def test_a_change_two_imports_away_compiles_again_and_leaves_no_old_files(start):
    assert [was_cached(start(price), price) for price in (2, 2, 3, 3)] == [False, True] * 2
    assert len(list(Path(start(3).stats.cache_path).glob("*.nb?"))) == 2


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("share", [0, 0.5])
def test_an_empty_or_cut_file_is_written_again(start, suffix, share):
    cost = start(2)
    assert not was_cached(cost, 2)
    (file,) = Path(cost.stats.cache_path).glob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    assert [was_cached(start(2), 2) for _ in range(2)] == [False, True]


@pytest.mark.parametrize("writer", ["_save_index", "_save_data"])
def test_a_failed_write_neither_stops_a_call_nor_brings_back_old_code(start, monkeypatch, writer):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    assert not was_cached(start(2), 2)
    with monkeypatch.context() as disk:
        disk.setattr(jit.IndexDataCacheFile, writer, full)
        assert not was_cached(start(3), 3)
    assert [was_cached(start(3), 3) for _ in range(2)] == [False, True]


@pytest.mark.parametrize(
    ("module", "imported"),
    [
        ("epi_envs.engine.simulation.driver", "intrinsics.py"),
        ("epi_envs.policies.control.shooting.loops", "programs.py"),
        ("epi_envs.policies.control.shooting.descent", "space.py"),
    ],
)
def test_our_own_loops_watch_what_they_import(monkeypatch, module, imported):
    before, read = jit._digest.__wrapped__(module), Path.read_text
    edited = lambda file, *args: read(file, *args) + "#" * (file.name == imported)  # noqa: E731
    monkeypatch.setattr(Path, "read_text", edited)
    assert jit._digest.__wrapped__(module) != before


def test_nothing_else_uses_the_cache_of_numba():
    sources = Path(jit.__file__).parents[2].rglob("*.py")
    assert not [file for file in sources if "cache=True" in file.read_text("utf-8")]
