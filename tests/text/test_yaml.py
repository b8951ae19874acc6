import subprocess
import sys

import pytest

from epi_envs.errors import InputError
from epi_envs.text.yaml_files import read_yaml

CLEAN = "description: Côte\nparams:\n  beta: 0.25\n  gamma:\n    value: 1250000\n"
MEANT = {"description": "Côte", "params": {"beta": 0.25, "gamma": {"value": 1250000}}}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(write, encoding):
    assert read_yaml(write(CLEAN, encoding=encoding)) == MEANT


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("\n", "\r\n"),
        ("  ", "\t"),
        ("  beta", "\tbeta"),
        ("  ", "\xa0\xa0"),
        (": ", ":\t"),
        ("0.25", "0,25"),
        ("1250000", "1,250,000"),
        ("1250000", "1.250.000"),
        ("1250000", "$1 250 000"),
        ("1250000", "01250000"),
        ("Côte", "“Côte”"),
        (CLEAN, f"```yaml\n{CLEAN}```\n"),
        (CLEAN, f"---\n{CLEAN}---\n"),
    ],
)
def test_typed_forms(write, old, new):
    assert read_yaml(write(CLEAN.replace(old, new))) == MEANT


def test_prose_dates_and_tight_lists_are_left_alone(write):
    text = "note: 1,200\nday: 2021-05-01\nlevels: [0,50,100]\nname: '1,200'\nratio: 1:30\n"
    assert list(read_yaml(write(text)).values()) == [
        "1,200", "2021-05-01", [0, 50, 100], "1,200", "1:30",
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("wtp: 6,771", "could be 6.771 or 6771"),
        ("levels: [0, 0,5, 1]", "'0,5' is two values"),
        ("levels: [0,05]", "two values"),
        ("beta: {value: 0,25}", "two values"),
        ("a: 1\na: 2", "line 2: 'a' is given twice"),
        ("a: 1\n---\nb: 2", "second document"),
        ("a:\n  b:\n\tc: 1\n", "tab"),
        ("a: 1\nb: x: y", "line 2"),
        ("a: !!python/object/apply:os.getcwd []", "not valid YAML"),
        ("a: " + "[" * 30 + "]" * 30, "nested deeper"),
        ("a: &a [*a]", "aliases"),
        ("#" * 1_000_001, "larger than"),
        ("", "key: value"),
    ],
    ids=lambda text: text[:20],
)
def test_doubtful_files_name_their_cause(write, text, words):
    with pytest.raises(InputError, match=words):
        read_yaml(write(text))


def test_reading_yaml_loads_no_heavy_library():
    code = "import sys, epi_envs.text.yaml_files; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"pandas", "pycountry", "charset_normalizer"} & set(loaded)
