"""What Windows does otherwise, on stand-ins."""

import shlex
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from epi_envs import files, shell
from epi_envs.training import workers


@pytest.fixture
def windows(monkeypatch):
    for module in (files, shell, workers):
        monkeypatch.setattr(module, "sys", SimpleNamespace(platform="win32"))


@pytest.fixture
def reader(monkeypatch):
    """Keeps files from being replaced until `reader.until` seconds have been slept."""
    held, replace = SimpleNamespace(until=0.0, slept=0.0), Path.replace

    def sleep(seconds):
        held.slept += seconds

    def refuse(source, target):
        if held.slept < held.until:
            raise PermissionError(13, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(files, "time", SimpleNamespace(sleep=sleep))
    monkeypatch.setattr(Path, "replace", refuse)
    return held


def test_a_write_waits_for_a_reader(windows, reader, tmp_path):
    reader.until = 1.5
    files.write_text(tmp_path / "a.csv", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["new"]


def test_a_file_that_stays_open_is_named_and_left_whole(windows, reader, tmp_path):
    path = tmp_path / "a.csv"
    files.write_text(path, "old")
    reader.until = 1000
    with pytest.raises(PermissionError, match=r"a\.csv\. Close the program"):
        files.write_text(path, "new")
    waited = reader.slept
    with pytest.warns(UserWarning, match="Going on"), files.unless_held_open():
        files.write_text(path, "new")
    assert reader.slept == waited
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
    reader.until = 0
    files.write_text(path, "newest")
    assert path.read_text() == "newest"


@pytest.mark.skipif(sys.platform == "win32", reason="needs another system")
def test_elsewhere_a_refusal_is_final(reader, tmp_path):
    reader.until = 1
    with pytest.raises(PermissionError, match="denied"), files.unless_held_open():
        files.write_text(tmp_path / "a.csv", "new")


@pytest.mark.parametrize(("asked", "given"), [(128, 61), (None, 61), (8, 8)])
def test_a_pool_has_no_more_workers_than_windows_allows(windows, monkeypatch, asked, given):
    def pool(count, context, *_):
        made.append((count, context.get_start_method()))
        return SimpleNamespace(shutdown=lambda **_: None)

    made = []
    monkeypatch.setattr(workers, "ProcessPoolExecutor", pool)
    monkeypatch.setattr(workers.os, "sched_getaffinity", lambda _: range(96), raising=False)
    with workers.local_workers(asked):
        assert made == [(given, "spawn")]


@pytest.mark.parametrize(
    ("word", "printed"),
    [
        (r"runs\hcv-ppo-seed0", r"runs\hcv-ppo-seed0"),
        (r"C:\Users\Zoë O'Neil\runs", '"C:\\Users\\Zoë O\'Neil\\runs"'),
        (r"R&D(2)\a.yaml", r'"R&D(2)\a.yaml"'),
        ("my runs\\", r'"my runs\\"'),
        ("", '""'),
    ],
)
def test_commands_are_quoted_for_windows(windows, word, printed):
    assert shell.command_line("epi-envs", "--out", word) == f"epi-envs --out {printed}"


@pytest.mark.skipif(sys.platform == "win32", reason="needs another system")
def test_elsewhere_a_posix_shell_reads_the_same_words_back():
    words = ["epi-envs", "O'Neil & $HOME", Path("a b/c"), 3]
    assert shlex.split(shell.command_line(*words)) == list(map(str, words))
