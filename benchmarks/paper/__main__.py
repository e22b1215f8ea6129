"""Regenerate the tables of docs/paper.md and the pictures in docs/figures/paper."""

import platform
import time
from functools import partial
from pathlib import Path

import click
import psutil

from benchmarks import page
from benchmarks.paper import figures, tables

FIGURES = {
    "singular_values": figures.singular_values,
    "tucker_error": figures.tucker_error,
    "control_error": figures.control_error,
    "solutions_2d": partial(figures.solutions, 2),
    "solutions_3d": partial(figures.solutions, 3),
    "iteration_time": figures.iteration_time,
}
PARTS = ["tables", *FIGURES]


@click.command(help=f"{__doc__} With no PARTS, all of: {', '.join(PARTS)}.")
@click.argument("parts", nargs=-1, type=click.Choice(PARTS), metavar="[PARTS]...")
@click.option(
    "--docs",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    default=Path(__file__).parents[2] / "docs",
    help="The folder that holds paper.md.",
)
def main(parts: tuple[str, ...], docs: Path) -> None:
    for part in parts or PARTS:
        start = time.perf_counter()
        click.echo(f"{part} ... ", nl=False)
        if part == "tables":
            cells = tables.measure(tables.published_columns())
            page.rewrite(docs / "paper.md", tables.sections(cells))
        else:
            page.save(FIGURES[part](), docs / "figures" / "paper" / f"{part}.png")
        if part == "iteration_time":
            page.rewrite(docs / "paper.md", {"machine": _machine()})
        click.echo(f"{time.perf_counter() - start:.0f} s")


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    cores = psutil.cpu_count(logical=False)
    return f"Measured on one thread of: {next(names, platform.machine())} ({cores} physical cores)."


if __name__ == "__main__":
    main()
