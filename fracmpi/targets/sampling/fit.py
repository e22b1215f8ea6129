"""A Tucker tensor that is fitted to a function, and improved round by round."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from fracmpi.parallel.job import Job
from fracmpi.targets.sampling.fibre_basis import Basis, fitting_rows, fitting_size, new_directions
from fracmpi.targets.sampling.subgrids import Sampler, Strata, even_sizes, fibres, slabs
from fracmpi.targets.sampling.survey import Findings, Surveyor
from fracmpi.tensors.linalg import multiply_modes, norm
from fracmpi.tensors.tucker import Tucker

LOUDEST_NOISE = 1e-12  # a relative error that is rounding if more fibres do not lower it
_QUIET = 1e-11
_AMPLE_FIT_ENTRIES = 2**22
_MAX_FIT_ENTRIES = 2**25
_MAX_BASIS_ENTRIES = 2**27
_MAX_ROUNDS = 40
_MAX_STALLS = 3
_DOUBTFUL_RANK = 48  # from here on, it is worth asking whether any rank will do
_HOPELESS = 64.0  # times the goal, which is itself far below the user's tolerance


class Fit:
    """`tensor` is the approximation so far. Making and improving it are collective.

    A checkpoint saves the caller's list of `witnesses` with it, and a resumed fit restores them.
    """

    def __init__(
        self, sample: Sampler, shape: Sequence[int], witnesses: list[list[int]], job: Job, name: str
    ) -> None:
        self.sample, self.witnesses, self.job, self.name = sample, witnesses, job, name
        constants = tuple(np.full((n, 1), n**-0.5) for n in shape)
        self.tensor = Tucker(np.zeros((1,) * len(shape)), constants)
        self.round = self.stalls = 0
        self.hopeless = False
        self.last_error = math.inf
        if saved := job.journal.recall(name):
            self.tensor, self.round = Tucker.from_state(saved), int(saved["round"])
            witnesses[:] = np.asarray(saved.get("witnesses", witnesses)).tolist()
        factors = self.tensor.factors
        leverages = job.comm.on_root(lambda: [Basis.of(factor).leverage for factor in factors])
        self.bases = list(map(Basis, factors, leverages))
        self.highest_rank = min(
            512 if len(shape) == 2 else 200,
            max(_MAX_BASIS_ENTRIES // max(shape), _DOUBTFUL_RANK),
            2 * job.max_rank + 16,  # fibres span a range less economically than singular vectors
        )

    @property
    def exhausted(self) -> bool:
        return self.hopeless or self.stalls >= _MAX_STALLS or self.round >= _MAX_ROUNDS

    def surveyor(self) -> Surveyor:
        return Surveyor(self.sample, self.tensor, self.bases, self._random("survey"), self.job)

    def improve(self, findings: Findings, goal: float) -> None:
        """Bring the error nearer to `goal`, or become `exhausted`."""
        before, error = self.tensor.ranks, findings.error
        self.hopeless = not any(self._room()) or self._out_of_reach(error, goal)
        if self.hopeless:
            return
        at_noise = self.last_error / 2 < error < LOUDEST_NOISE * norm(self.tensor.core)
        self._extend_bases(findings, goal)
        self._fit_core()
        self.stalls += self.tensor.ranks == before
        self.hopeless = self.job.comm.broadcast(at_noise)
        self.round, self.last_error = self.round + 1, error
        state = self.tensor.state() | {"round": self.round, "witnesses": np.array(self.witnesses)}
        self.job.journal.record(self.name, state.copy)
        self.job.journal.pause()

    def _random(self, purpose: str, mode: int = 0) -> np.random.Generator:
        return np.random.default_rng([self.round, mode, *purpose.encode()])

    def _room(self) -> list[int]:
        """How many vectors each basis may gain in this round."""
        shape, ranks = self.tensor.shape, np.array(self.tensor.ranks)
        wished = np.minimum(ranks + np.maximum(16, ranks // 2), shape)
        for cap in range(self.highest_rank, 0, -1):
            grown = np.maximum(ranks, np.minimum(wished, cap))
            if math.prod(map(min, map(fitting_size, grown), shape)) <= _MAX_FIT_ENTRIES:
                break
        return (grown - ranks).tolist()

    def _extend_bases(self, findings: Findings, goal: float) -> None:
        # A survey has some 10^4 fibres, so together their remainders stay well below the goal.
        # The better the smooth part is held, the fainter the tails of bumps that show against it.
        negligible = min(goal, _QUIET * norm(self.tensor.core)) / 1000 / 30**self.stalls
        room = self._room()

        def extension(mode: int) -> Basis:
            wanted, random = (room[mode], negligible), self._random("fibres", mode)
            basis = self.bases[mode]
            return new_directions(self.sample, basis, mode, findings.suspects, wanted, random)

        more = self.job.comm.share([partial(extension, mode) for mode in range(len(room))])
        self.bases = list(map(Basis.joined, self.bases, more))

    def _fit_core(self) -> None:
        comm = self.job.comm
        sizes = even_sizes(self.tensor.shape, _AMPLE_FIT_ENTRIES)
        tasks = [
            partial(fitting_rows, basis, sizes[mode], self._random("fit", mode))
            for mode, basis in enumerate(self.bases)
        ]
        rows, fits = zip(*comm.share(tasks), strict=True)
        core = np.zeros([basis.rank for basis in self.bases])
        pieces = slabs([len(indices) for indices in rows], core.size)
        with comm.failing_together():
            for i in comm.slice_of(range(len(pieces))):
                parts = list(enumerate(pieces[i]))
                values = self.sample(np.ix_(*(rows[mode][part] for mode, part in parts)))
                core += multiply_modes(values, [fits[mode][:, part] for mode, part in parts])
        self.tensor = Tucker(comm.sum(core), tuple(basis.vectors for basis in self.bases))

    def _out_of_reach(self, error: float, goal: float) -> bool:
        """Whether even the highest rank would leave the error far above the goal."""
        slow = error > max(self.last_error / 10, _HOPELESS * goal)
        if not slow or max(self.tensor.ranks) < _DOUBTFUL_RANK:
            return False
        tasks = [partial(self._gain, mode) for mode in range(len(self.bases))]
        return error * max(self.job.comm.share(tasks)) > _HOPELESS * goal

    def _gain(self, mode: int) -> float:
        """The factor by which the highest rank lowers the error of a submatrix of the unfolding."""
        random, count = self._random("gain", mode), self.highest_rank + 512
        axes = [Strata.draw(basis.leverage, count, random) for basis in self.bases]
        points = np.column_stack([a.indices[random.permutation(count) % len(a)] for a in axes])
        matrix = fibres(self.sample, points, mode, axes[mode].indices) * axes[mode].weights
        values = np.linalg.svd(matrix, compute_uv=False)
        beyond = norm(values[self.highest_rank :])
        if beyond <= LOUDEST_NOISE * values[0]:
            return 0.0
        return beyond / norm(values[self.bases[mode].rank :])
