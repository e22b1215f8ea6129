import os

import pytest

PREFIXES = (
    "SLURM_",
    "PMI",
    "OMPI_COMM_",
    "FLUX_",
    "OMP_",
    "OPENBLAS_NUM",
    "MKL_",
    "BLIS_",
    "DUCC0_",
    "VECLIB_",
)


@pytest.fixture
def environment(monkeypatch):
    """Sets variables, in an environment with no launcher, batch system or thread count."""
    for name in [name for name in os.environ if name.startswith(PREFIXES)]:
        monkeypatch.delenv(name)

    def set_variables(**values):
        for name, value in values.items():
            monkeypatch.setenv(name, str(value))

    return set_variables
