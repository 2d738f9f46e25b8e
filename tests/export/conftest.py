import pytest

from asv_benchmarks.replay import can_export, export

from .binding import load


@pytest.fixture(scope="session")
def exported(tmp_path_factory):
    """The folder has been moved since the export, as a user's may be."""
    if not can_export():
        pytest.skip("needs Linux, with cc and ar")
    folder = tmp_path_factory.mktemp("export")
    return export(folder / "first place").rename(folder / "qpnorm")


@pytest.fixture(scope="session")
def library(exported):
    return load(exported)
