import pytest

from epi_envs.errors import in_shell
from epi_envs.tables import TableOptions
from epi_envs.tables.series import CASES, Variable, read_series


@pytest.fixture(autouse=True)
def _worded_for_the_shell():
    with in_shell():
        yield


@pytest.fixture
def read(write):
    """Reads the cases in some text or a file, with `TableOptions`' fields as keywords."""

    def cases(text, country=None, name="table.csv", **options):
        path = write(text, name) if isinstance(text, str) else text
        wanted = {"cases": Variable(CASES, counts=True, events=True)}
        return read_series([path], wanted, country, TableOptions(**options)).readings["cases"]

    return cases
