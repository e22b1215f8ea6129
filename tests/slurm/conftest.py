import pytest
from slurm.cluster import slurm


@pytest.fixture(autouse=True)
def no_job_outlives_its_test():
    yield
    slurm("scancel", "--me")
