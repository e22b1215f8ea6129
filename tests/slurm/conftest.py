import time

import pytest
from slurm.cluster import slurm


@pytest.fixture(autouse=True)
def no_job_outlives_its_test():
    yield
    slurm("scancel", "--me")
    while slurm("squeue", "--noheader"):  # the next test must find both nodes free
        time.sleep(0.2)
