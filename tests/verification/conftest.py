import pytest

from fracmpi.verification import choice


@pytest.fixture
def beyond_the_full_grid(monkeypatch):
    """Sampling, on grids that the tests' reference can still solve."""
    monkeypatch.setattr(choice, "FULL_GRID_POINTS", 0)
    monkeypatch.setitem(choice.MODES_PER_AXIS, 2, 48)
    monkeypatch.setitem(choice.MODES_PER_AXIS, 3, 16)
