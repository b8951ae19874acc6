import epi_envs
from epi_envs.api import reference


def test_the_reference_is_current():
    assert reference.PAGE.read_text("utf-8") == reference.page(), (
        "run: python -m epi_envs.api.reference"
    )


def test_every_public_name_is_documented():
    assert all(getattr(epi_envs, name).__doc__ for name in epi_envs.__all__)
