"""A message names a keyword in Python and a flag in the shell, and both exist."""

import ast
import inspect
import re
from pathlib import Path

import pytest

import epi_envs
from epi_envs.api.result import Result
from epi_envs.cli.main import COMMANDS, group
from epi_envs.errors import InputError, in_shell, option
from epi_envs.tables import TableOptions

ROOT = Path(epi_envs.__file__).parent
# These speak only to the shell, or write commands for it.
FOR_THE_SHELL = ("cli/", "papers/", "report/tables.py", "errors.py", "training/workers.py")
FLAG = re.compile(r"(?<![-\w])--([a-z]|$)")


def modules():
    for path in sorted(ROOT.rglob("*.py")):
        name = path.relative_to(ROOT).as_posix()
        if not name.startswith(FOR_THE_SHELL) and path.name != "__main__.py":
            yield name, ast.parse(path.read_text(encoding="utf-8"))


def calls(tree):
    return [
        node
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "option"
    ]


def test_no_sentence_outside_the_command_line_holds_a_flag():
    found = []
    for name, tree in modules():
        docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        found += [
            f"{name}:{node.lineno}"
            for node in ast.walk(tree)
            if isinstance(node, ast.Constant) and isinstance(node.value, str)
            if node not in docstrings and " " in node.value and FLAG.search(node.value)
        ]
    assert not found, "Name the option with errors.option."


def test_every_option_that_is_named_exists_and_is_named_when_the_message_is_made():
    flags = {
        flag
        for command in COMMANDS
        for parameter in group.get_command(None, command).params
        for flag in parameter.opts
    }
    public = [getattr(epi_envs, name) for name in epi_envs.__all__]
    keywords = {
        k for f in filter(inspect.isfunction, public) for k in inspect.signature(f).parameters
    }
    keywords |= inspect.signature(Result.write_report).parameters.keys()
    keywords |= {*vars(TableOptions()), "continuous", "multi_discrete", "reward", "world", "robust"}
    keywords |= {"ray", "trials"}  # Sweeps run only from the shell.
    for name, tree in modules():
        functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
        assert set(calls(tree)) == {call for each in functions for call in calls(each)}, name
        for call in calls(tree):
            if isinstance(call.args[0], ast.Constant):
                keyword = call.args[0].value
                assert keyword in keywords, name
                with in_shell():
                    assert keyword == "tables" or option(keyword) in flags, name


@pytest.mark.parametrize(
    ("arguments", "python", "shell"),
    [
        (["date_order"], "date_order=", "--date-order"),
        (["counts", "new"], 'counts="new"', "--counts new"),
        (["multi_discrete", False], "multi_discrete=False", "--no-multi-discrete"),
        (["columns", {"cases": "Cases"}], 'columns={"cases": "Cases"}', "--column cases=Cases"),
        (["params", {"gamma": ...}], 'params={"gamma": ...}', "--param gamma=VALUE"),
        (["where", {"a": ["x", "y"]}], 'where={"a": ["x", "y"]}', "--where a=x --where a=y"),
        (["tables", {"home": "FILE"}], 'tables={"home": "FILE"}', "--home FILE"),
    ],
)
def test_an_option_is_written_as_its_reader_would(arguments, python, shell):
    with in_shell():
        assert option(*arguments) == shell
    assert option(*arguments) == python


def test_one_mistake_is_worded_for_each_way_in(cli, tmp_path):
    table = tmp_path / "strategies.csv"
    table.write_text("strategy,cost,effect\na,1,1\nb,2,2\n")
    assert "--scale" in cli("icer", table, "--scale", "cost=0").err
    with pytest.raises(InputError, match="scale="):
        epi_envs.icer(table, scale={"cost": 0})
