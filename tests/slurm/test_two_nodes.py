"""Jobs whose messages cross the cable between two nodes."""

import csv
import sys

import h5py
import pytest
from batch_cases import BOXES, EVERYTHING, TOLERANCE, Problem, gaussians
from launching import ROOT
from reference import worst_error
from slurm.cluster import ON_THE_CLUSTER, Job, bytes_sent, slurm, stalling_venv, switch

from fracmpi import load_result

pytestmark = ON_THE_CLUSTER
NODES = ("a", "b")
ONE_ON_EACH = ["--nodes=2", "--ntasks-per-node=1", "--cpus-per-task=1"]
FILES = ("in.toml", "out.h5")
DOCTOR_BYTES = 2**23  # what its allreduce sums
# The wheel's PMIx lacks the munge that Debian's offers first, and would say so at length.
OPEN_MPI = {"FRACMPI_VENV": str(ROOT / ".venv-openmpi"), "PMIX_MCA_psec": "^munge"}


def test_the_nodes_share_no_memory_processes_or_network():
    describe = "echo $(hostname; stat -c %d /dev/shm; readlink /proc/self/ns/{ipc,pid,net})"
    first, second = map(str.split, slurm("srun", "-N2", "bash", "-c", describe).splitlines())
    assert len(set(first + second)) == 10


@pytest.mark.parametrize(
    ("per_node", "variables"),
    [(1, {}), (2, {}), (1, OPEN_MPI | {"SLURM_MPI_TYPE": "pmix"})],
    ids=["mpich", "mpich, two on each", "open mpi and pmix"],
)
def test_the_script_for_several_nodes(tmp_path, per_node, variables):
    problem, before = Problem(tmp_path, EVERYTHING), {node: bytes_sent(node) for node in NODES}
    options = [*ONE_ON_EACH, f"--ntasks-per-node={per_node}", "--mem=4G"]
    job = Job(tmp_path, "hybrid.sbatch", *FILES, options=options, **variables)
    job.assert_exits(0)
    assert f"{2 * per_node} on 2 nodes" in job.log()
    assert ("Open MPI" in job.log()) == bool(variables)
    problem.assert_solved()

    # In a sum over two nodes, each must send at least as many bytes as are summed.
    summed = load_result(problem.output).usage.bytes_reduced.minimum
    assert summed > 300_000  # ten times what Slurm itself sends
    for node in NODES:
        assert bytes_sent(node) - before[node] > DOCTOR_BYTES + summed


@pytest.mark.parametrize(
    ("plugin", "variables", "remedy"),
    [("none", {}, "pmi2"), ("pmix", {}, "pmi2"), ("pmi2", OPEN_MPI, "pmix")],
)
def test_the_wrong_plugin_is_refused(tmp_path, plugin, variables, remedy):
    problem, variables = Problem(tmp_path, BOXES), variables | {"SLURM_MPI_TYPE": plugin}
    job = Job(tmp_path, "hybrid.sbatch", *FILES, options=ONE_ON_EACH, **variables)
    job.assert_exits(2)
    assert job.log().count(f"`srun --mpi={remedy}`") == 1
    assert not problem.output.exists()


@pytest.mark.parametrize("nodes", [1, 2], ids=["a task on each node", "each task on both"])
def test_an_array_shares_out_a_sweep(tmp_path, nodes):
    Problem(tmp_path, BOXES)
    arguments = ["in.toml", "--vary", "problem.gamma=1e-2,1e-3,1e-4", "-o", "study"]
    options = [f"--nodes={nodes}", "--ntasks=2", "--array=0-1", "--mem=4G"]
    job = Job(tmp_path, "sweep_array.sbatch", *arguments, options=options)
    job.assert_exits(0)
    assert sorted(job.values("NodeList")) == (["a", "b"] if nodes == 1 else ["a,b"] * 2)
    rows = list(csv.DictReader((tmp_path / "study/summary.csv").read_text().splitlines()))
    assert [row["status"] for row in rows] == ["converged"] * 3
    for row in rows:
        case = BOXES | {"problem": BOXES["problem"] | {"gamma": float(row["problem.gamma"])}}
        with h5py.File(tmp_path / "study" / row["file"]) as file:
            assert worst_error(file, case) <= TOLERANCE


@pytest.fixture
def lose_in_mid_run(tmp_path):
    """Starts a job, and cuts a node's power while the other waits for its message."""

    def lose(node, *options):
        venv = stalling_venv(tmp_path, victim=NODES.index(node))
        options = [*ONE_ON_EACH, *options]
        job = Job(tmp_path, "hybrid.sbatch", *FILES, options=options, FRACMPI_VENV=venv)
        job.wait_for_the_stall()
        assert "2 on 2 nodes" in job.log()
        switch("lose", node)
        return job

    yield lose
    slurm("scancel", "--me")
    for node in NODES:
        switch("boot", node)


def test_a_lost_node_ends_the_job_and_the_other_resumes_it(tmp_path, lose_in_mid_run):
    problem = gaussians(tmp_path)
    job = lose_in_mid_run("b", "--no-requeue")
    job.wait_until(job.has_ended)
    assert job.values("JobState") == ["NODE_FAIL"]
    assert not problem.output.exists()
    assert sys.executable not in slurm("srun", "--nodelist=a", "ps", "-ww", "-eo", "args")

    again = Job(tmp_path, "single_node.sbatch", *FILES)
    again.assert_exits(0)
    assert again.values("NodeList") == ["a"]
    assert "resuming from" in again.log()
    problem.assert_solved()


def test_a_job_that_loses_its_first_node_is_requeued_until_it_is_back(tmp_path, lose_in_mid_run):
    problem = gaussians(tmp_path)
    job = lose_in_mid_run("a")
    job.wait_until(lambda: job.values("JobState") == ["PENDING"])
    switch("boot", "a")
    job.assert_exits(0)
    assert job.values("NodeList") + job.values("Restarts") == ["a,b", "1"]
    assert "resuming from" in job.log()
    problem.assert_solved()
