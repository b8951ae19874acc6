"""Output in any encoding, and warnings as notes."""

import io
import sys
import warnings

import click
import pytest

from epi_envs.cli import output
from epi_envs.cli.main import COMMANDS, main
from epi_envs.errors import ModelWarning


@pytest.fixture
def redirected(monkeypatch):
    """Strict streams in a given encoding, as a redirection on Windows makes."""

    def redirect(encoding):
        streams = [io.TextIOWrapper(io.BytesIO(), encoding, write_through=True) for _ in range(2)]
        monkeypatch.setattr(sys, "stdout", streams[0])
        monkeypatch.setattr(sys, "stderr", streams[1])
        return lambda: b"".join(stream.buffer.getvalue() for stream in streams)

    return redirect


def status(*arguments):
    with pytest.raises(SystemExit) as stopped:
        main(arguments)
    return stopped.value.code


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [("cp1252", "- mu_h·S_h"), ("cp437", "- mu_h·S_h"), ("koi8-u", "- mu_h·S_h"),
     ("iso8859-5", "- mu_h*S_h"), ("utf-16", "− mu_h·S_h")],
)  # fmt: skip
def test_equations_stay_readable_in_any_encoding(redirected, encoding, expected):
    written = redirected(encoding)
    assert status("list", "malaria") == 0
    assert expected in written().decode(encoding)


def test_help_and_errors_survive_too(redirected):
    written = redirected("iso8859-5")
    assert [status(name, "--help") for name in COMMANDS] == [0] * len(COMMANDS)
    assert status("list", "β-fièvre-熱") == 2
    assert rb"'beta-fievre-\u71b1'" in written()


@pytest.mark.parametrize("flags", [(), ("--json",)])
def test_a_users_own_text_survives_in_tables_and_notes(redirected, write, flags):
    path = write("strategy,cost (₹ lakh),QALYs\nसामान्य,1,2\nβ-blocker,3,4\n")
    written = redirected("cp1252")
    assert status("icer", str(path), "--wtp", "1e6", *flags) == 0
    assert b"-blocker" in written() and rb"\u20b9 lakh" in written()


def test_columns_stay_aligned_and_a_file_name_keeps_its_bytes(redirected):
    written = redirected("cp1252")
    output.forgive_encodings()
    output.print_table(["name", "value"], [["λ ≥ 1", "10"], ["plain", "20"]])
    click.echo("caf\udce9.csv")
    *_, first, second, name = written().splitlines()
    assert first.startswith(b"lambda >= 1") and first.index(b"10") == second.index(b"20")
    assert name == b"caf\xe9.csv"


def test_the_librarys_warnings_are_plain_notes_shown_once(capsys):
    with (
        warnings.catch_warnings(record=True, action="always") as others,
        output.warnings_as_notes(),
    ):
        for _ in range(2):
            warnings.warn("beta is per year.", ModelWarning, stacklevel=1)
        warnings.warn("someone else's", RuntimeWarning, stacklevel=1)
    assert capsys.readouterr() == ("", "Note: beta is per year.\n")
    assert [str(each.message) for each in others] == ["someone else's"]
