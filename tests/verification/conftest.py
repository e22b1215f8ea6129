import pytest

from fracmpi.verification import choice, nested


@pytest.fixture
def no_full_grid(monkeypatch):
    monkeypatch.setattr(nested, "FULL_GRID_POINTS", 0)


@pytest.fixture
def beyond_the_full_grid(monkeypatch):
    """Sampling, on grids that the tests' reference can still solve."""
    monkeypatch.setattr(choice, "FULL_GRID_POINTS", 0)
    monkeypatch.setattr(choice, "MODES_PER_AXIS", {1: 48, 2: 48, 3: 16})
