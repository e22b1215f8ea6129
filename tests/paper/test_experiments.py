import shutil
import sys
from dataclasses import replace

import numpy as np
import pytest
from launching import ROOT, run

sys.path.insert(0, str(ROOT))

from benchmarks import page
from benchmarks.paper import tables
from benchmarks.paper.equations import Equation

MATRICES = {
    "g_1": lambda rho: rho**0.5,
    "g_4": lambda rho: 1 + rho,
    "g_3": lambda rho: rho**0.5 + rho**-0.5,
}


def untruncated_count(matrix, n, rank):
    """Textbook PCG with an exact SVD preconditioner, in the eigenvectors that LAPACK finds."""
    lam, vectors = np.linalg.eigh((n + 1) ** 2 * (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)))
    g = matrix(np.add.outer(lam, lam))
    left, values, right = np.linalg.svd(1 / g)
    inverse = left[:, :rank] * values[:rank] @ right[:rank]
    side = vectors.T @ (np.abs(np.arange(1, n + 1) / (n + 1) - 0.5) <= 0.25)
    r = np.outer(side, side) / (side @ side)
    p, count = inverse * r, 0
    while np.linalg.norm(r) > 1e-6:
        before, count = np.vdot(r, inverse * r), count + 1
        r = r - before / np.vdot(p, g * p) * g * p
        p = inverse * r + np.vdot(r, inverse * r) / before * p
    return count


@pytest.mark.parametrize("rank", [3, 6])
@pytest.mark.parametrize("name", MATRICES)
def test_counts_are_those_of_untruncated_pcg(name, rank):
    equation = Equation(name, 0.5, 256, 2)
    count = equation.count(equation.truncated(rank)[0])
    assert count.iterations == untruncated_count(MATRICES[name], 256, rank)


def test_own_preconditioner_converges_wherever_the_paper_prints_a_dash():
    counts = []
    for column in tables.published_columns():
        for rank in (rank for rank, count in column.published.items() if count is None):
            equation = Equation(column.equation, column.alpha, column.n, column.dimension)
            counts.append(equation.count(equation.positive(rank)).iterations)
    assert len(counts) == 10
    assert None not in counts


def test_tables_fill_their_places_in_the_page(tmp_path):
    column = replace(tables.published_columns()[-1], n=16, published={4: 77, 5: None})
    first, second = cells = tables.measure_column(column)
    copy = shutil.copy(ROOT / "docs/paper.md", tmp_path / "paper.md")
    page.rewrite(copy, tables.sections(cells))
    text = copy.read_text(encoding="utf-8")
    assert (
        f"| 4 | 77/{first.truncated.iterations} |\n| 5 | -/{second.truncated.iterations} |" in text
    )
    assert "**2D, alpha = 0.5**" not in text


def test_command_draws_a_figure(tmp_path):
    command = [sys.executable, "-m", "benchmarks.paper", "control_error", "--docs", tmp_path]
    done = run(command, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "figures/paper/control_error.png").read_bytes().startswith(b"\x89PNG")
