import pytest

from fracmpi.verification import mode_sample, nested


@pytest.fixture
def no_full_grid(monkeypatch):
    monkeypatch.setattr(nested, "FULL_GRID_POINTS", 0)


@pytest.fixture
def beyond_the_full_grid(monkeypatch):
    """Sampling, on grids that the tests' reference can still solve."""
    monkeypatch.setattr(mode_sample, "FULL_GRID_POINTS", 0)
    monkeypatch.setattr(mode_sample, "MODES_PER_AXIS", {1: 48, 2: 48, 3: 16})
