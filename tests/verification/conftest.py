import pytest

from fracmpi.verification import limits, mode_sample


@pytest.fixture
def no_full_grid(monkeypatch):
    monkeypatch.setattr(limits, "_FULL_GRID_COST", 0)


@pytest.fixture
def beyond_the_full_grid(monkeypatch):
    """Sampling, on grids that the tests' reference can still solve."""
    monkeypatch.setattr(mode_sample, "ALL_MODES_POINTS", 0)
    monkeypatch.setattr(mode_sample, "MODES_PER_AXIS", {1: 48, 2: 48, 3: 16})
