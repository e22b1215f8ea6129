"""Solve a result's problem on the full grid with mpi4py-fft; print seconds and difference."""

import sys
import time
from functools import partial

import numpy as np
from mpi4py import MPI
from mpi4py_fft import PFFT, fftw, newDistArray

import fracmpi
from benchmarks.speed import full_grid, inputs

if __name__ == "__main__":
    comm, ours = MPI.COMM_WORLD, fracmpi.load_result(sys.argv[1]).control
    n = ours.shape[0]
    case, sines = inputs.letter_h(n), (partial(fftw.dstn, type=1), partial(fftw.idstn, type=1))
    transforms = dict.fromkeys([(0,), (1,), (2,)], sines)
    fft = PFFT(comm, (n,) * 3, dtype=float, grid=(-1,), transforms=transforms)
    values = newDistArray(fft, forward_output=False)
    values[:] = full_grid.boxes(case["target"], n)[values.local_slice()]

    comm.Barrier()
    start = time.perf_counter()
    modes = fft.forward(values)
    first, *others = (full_grid.eigenvalues(n)[owned] for owned in fft.local_slice(True))
    plane = np.add.outer(*others)
    for i, lam in enumerate(first):
        power = (lam + plane) ** case["problem"]["alpha"]
        modes[i] *= power / (1 + case["problem"]["gamma"] * power * power)
    exact = fft.backward(modes)
    comm.Barrier()
    seconds = time.perf_counter() - start

    rows = range(n)[values.local_slice()[0]]
    squares = sum(np.sum((ours[i] - plane) ** 2) for i, plane in zip(rows, exact, strict=True))
    difference = np.sqrt(comm.allreduce(squares) / comm.allreduce(np.vdot(exact, exact)))
    if comm.rank == 0:
        print(seconds, difference)
