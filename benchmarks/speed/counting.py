"""Solve an input while counting flops, and print each process's counts as JSON.

The product is not touched: its `@` operators are rewritten as it is imported, and NumPy's and
ducc0's kernels are wrapped. Entrywise sums and products are not counted, and a flop in single
precision counts as half.
"""

import ast
import builtins
import json
import math
import sys
from collections.abc import Callable
from functools import partial
from importlib.machinery import PathFinder, SourceFileLoader
from typing import Any

import ducc0.fft
import numpy as np

# Leading terms for an m x n matrix with m >= n, as Golub and Van Loan count them.
FACTORISATIONS: dict[str, Callable[[int, int], float]] = {
    "qr": lambda m, n: 4 * m * n**2 - 4 * n**3 / 3,
    "svd": lambda m, n: 6 * m * n**2 + 20 * n**3,
    "eigh": lambda m, n: 9 * n**3,
    "inv": lambda m, n: 2 * n**3,
}
FLOPS_PER_EXP = 20


class Tally:
    """`shared` lists each sum that is split by terms: its flops, and the most parts it has.

    So does work on the slabs of a core. `exchanges` counts how often one of those was turned.
    """

    def __init__(self) -> None:
        self.flops = self.noted = 0.0
        self.collectives = self.exchanges = 0
        self.shared: list[tuple[float, int]] = []
        self.tasks: list[list[float]] = []

    def counting(self, function: Callable, cost: Callable[..., float]) -> Callable:
        def counted(*operands: Any, **options: Any) -> Any:
            result = function(*operands, **options)
            self.flops += cost(result, *operands, **options)
            return result

        return counted

    def spent(self, task: Callable[[], Any], note: Callable[[float], None]) -> Any:
        """Run a task, and note those of its flops that no task within it has noted."""
        before = self.flops - self.noted
        result = task()
        note(own := self.flops - self.noted - before)
        self.noted += own
        return result


class Rewriter(ast.NodeTransformer):
    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if not isinstance(node.op, ast.MatMult):
            return node
        return ast.Call(ast.Name("counted_matmul", ast.Load()), [node.left, node.right], [])


class Loader(SourceFileLoader):
    def get_code(self, name: str) -> Any:
        tree = Rewriter().visit(ast.parse(self.get_data(self.path)))
        return compile(ast.fix_missing_locations(tree), self.path, "exec")


class Finder(PathFinder):
    @classmethod
    def find_spec(cls, name: str, path: Any = None, target: Any = None) -> Any:
        spec = super().find_spec(name, path, target) if name.startswith("fracmpi.") else None
        if spec:
            spec.loader = Loader(name, spec.origin)
        return spec


def count_kernels(tally: Tally) -> None:
    def product(result: Any, left: np.ndarray, *rest: Any, **options: Any) -> float:
        return np.size(result) * left.shape[-1] * left.itemsize / 4

    def linear_solve(result: np.ndarray, matrix: np.ndarray, *rest: Any) -> float:
        tally.tasks.append([factorising := 2 * len(matrix) ** 3 / 3])  # which is never split
        tally.noted += factorising
        return factorising + 2 * len(matrix) * result.size

    def transform(result: np.ndarray, *rest: Any, **options: Any) -> float:
        return 5 * result.size * math.log2(2 * result.shape[-1] + 2)

    for name, formula in FACTORISATIONS.items():

        def cost(
            result: Any, matrix: np.ndarray, *rest: Any, formula: Any = formula, **options: Any
        ) -> float:
            half = 0.5 if options.get("mode") == "r" else 1
            return half * formula(max(matrix.shape), min(matrix.shape))

        setattr(np.linalg, name, tally.counting(getattr(np.linalg, name), cost))
    np.linalg.solve = tally.counting(np.linalg.solve, linear_solve)
    builtins.counted_matmul = np.matmul = tally.counting(np.matmul, product)
    np.einsum = tally.counting(np.einsum, lambda result, *rest, **options: np.size(result))
    np.exp = tally.counting(
        np.exp, lambda result, *rest, **options: FLOPS_PER_EXP * np.size(result)
    )
    ducc0.fft.dst = tally.counting(ducc0.fft.dst, transform)
    sys.meta_path.insert(0, Finder)


def note_splits(tally: Tally, comm: Any) -> None:
    """Record how each sum, set of tasks and transform could be split among more processes."""
    from fracmpi.tensors import terms

    accumulate, share = terms.accumulate, comm.share

    def noted_sum(parts: Any, *rest: Any) -> Any:
        count = sum(part.count for part in parts)
        return tally.spent(
            lambda: accumulate(parts, *rest), lambda f: tally.shared.append((f, count))
        )

    def noted_share(tasks: Any, *rest: Any) -> Any:
        tally.tasks.append(costs := [])
        return share([lambda task=task: tally.spent(task, costs.append) for task in tasks], *rest)

    terms.accumulate, comm.share = noted_sum, noted_share
    from fracmpi.tensors import deferred

    computed = deferred.computed

    def noted_factor(factor: Any, *rest: Any) -> Any:
        return tally.spent(
            lambda: computed(factor, *rest), lambda f: tally.shared.append((f, factor.shape[1]))
        )

    deferred.computed = noted_factor

    def noted_call(method: Callable, *operands: Any) -> Any:
        tally.collectives += 1
        return method(*operands)

    for name in ("sum", "broadcast", "allgather"):
        setattr(comm, name, partial(noted_call, getattr(comm, name)))

    turn = comm.rows_to_columns

    def noted_turn(rows: np.ndarray, total: int) -> np.ndarray:
        tally.exchanges += 2
        return turn(rows, total)

    comm.rows_to_columns = noted_turn


def note_slabs(tally: Tally) -> None:
    """Record the work on a core, which splits into as many parts as the core has slabs."""
    from fracmpi.adaptive.bases import Bases
    from fracmpi.control.coarse import _FEWEST_MODES, CoarseSolve
    from fracmpi.tensors import truncation
    from fracmpi.tensors.sliced import Sliced

    def note(owner: Any, name: str, parts: Callable[..., int]) -> None:
        function = getattr(owner, name)

        def noted(*operands: Any) -> Any:
            return tally.spent(
                lambda: function(*operands), lambda f: tally.shared.append((f, parts(*operands)))
            )

        setattr(owner, name, noted)

    for owner, name in (
        (Sliced, "filtered"),
        (Sliced, "times"),
        (Sliced, "along"),
    ):
        note(owner, name, lambda core, *rest: core.shape[0])
    note(CoarseSolve, "__call__", lambda coarse, core: core.shape[0])
    note(Bases, "random_fibres", lambda bases, core, *rest: core.shape[0])
    note(CoarseSolve, "of", lambda problem, *rest: _FEWEST_MODES)
    note(truncation, "_directions_by_group", lambda columns, *rest: len(columns))


def main() -> None:
    tally = Tally()
    count_kernels(tally)
    from fracmpi.cli.session import world

    with world() as comm:
        note_splits(tally, comm)
        note_slabs(tally)
        from fracmpi.parallel.job import Job
        from fracmpi.runs import solve_case
        from fracmpi.settings.loading import load_case

        solve_case(load_case(sys.argv[1]), Job(comm))
        counts = comm.allgather(
            vars(tally)
            | {"bytes_reduced": comm.bytes_reduced, "bytes_exchanged": comm.bytes_exchanged}
        )
        if comm.process == 0:
            print(json.dumps(counts))


if __name__ == "__main__":
    main()
