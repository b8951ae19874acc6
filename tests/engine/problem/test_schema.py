import pytest

from epi_envs import InputError
from epi_envs.engine.problem.schema import upgraded

MIGRATIONS = {
    1: lambda contents: {"days": 7 * contents["weeks"]},
    2: lambda contents: {"hours": 24 * contents["days"]},
}


@pytest.mark.parametrize(
    "stored", [{"weeks": 2}, {"format": 1, "weeks": 2}, {"format": "2", "days": 14}]
)
def test_an_older_format_passes_through_each_later_migration(stored):
    assert upgraded(stored, 3, "file", MIGRATIONS) == {"format": 3, "hours": 336}


@pytest.mark.parametrize("version", [4, 0, "new", True, None, 1.5])
def test_any_other_format_is_refused(version):
    with pytest.raises(InputError, match="file has format version"):
        upgraded({"format": version}, 3, "file", MIGRATIONS)
