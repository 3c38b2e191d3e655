import pytest

from tests.regimes.courses import course, fit, sequence_values


@pytest.fixture(scope="package")
def regime():
    return fit(course().assign(id=range(1500)), id="id", method="auto")


@pytest.fixture(scope="package")
def saved(regime, tmp_path_factory):
    regime.save(path := tmp_path_factory.mktemp("regime") / "model")
    return path


@pytest.fixture(scope="package")
def truths():
    return sequence_values()
