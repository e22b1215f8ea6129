"""`python -m benchmarks [--docs] [NAME ...]`: run the benchmarks, or only those named."""

import compileall
import tempfile
from collections.abc import Iterable
from pathlib import Path

import click

from benchmarks.page import rewrite, save
from benchmarks.speed import (
    bounds,
    choices,
    curved,
    floors,
    in_time,
    long_axes,
    media,
    peers,
    phases,
    profiling,
    regions,
    resampling,
    scaling,
    sources,
    targets,
)
from benchmarks.speed.running import Row

DOCS = Path(__file__).parents[1] / "docs"
TABLES = {
    "targets": targets.ALL,
    "floors": floors.ALL,
    "regions": regions.ALL,
    "bounds": bounds.ALL,
    "media": media.ALL,
    "time": in_time.ALL,
    "curved": curved.ALL,
    "data": [*sources.ALL, *resampling.ALL],
    "axes": long_axes.ALL,
    "choices": choices.ALL,
    "peers": peers.ALL,
}
SINGLE = {benchmark.__name__: [benchmark] for table in TABLES.values() for benchmark in table}
SECTIONS = [*TABLES, "iterations", "profile", "scaling"]


def shown(lines: Iterable[object]) -> str:
    """Print each line as it is measured."""
    text = []
    for line in lines:
        print(line, flush=True)
        text.append(str(line))
    print()
    return "\n".join(text)


def measure(name: str, folder: Path, docs: bool) -> dict[str, str]:
    if name == "iterations":
        return {name: shown([choices.region_iterations()])}
    if name == "profile":
        return {name: shown(profiling.table(folder))}
    if name == "scaling":
        cases = scaling.measure(folder)
        if docs:
            save(scaling.figure(cases), DOCS / "figures" / "scaling.png")
        return {
            "counts": shown(scaling.counts_table(cases)),
            "model": shown(scaling.model_table(cases)),
        }
    print(Row.HEADER)
    rows = shown(row for benchmark in (TABLES | SINGLE)[name] for row in benchmark(folder))
    sections = {name: f"{Row.HEADER}\n{rows}"} if name in TABLES else {}
    if name == "floors":
        sections["phases"] = shown(phases.table(folder))
    if name == "bounds":
        sections["newton"] = shown(bounds.newton_steps(folder))
    return sections


@click.command()
@click.argument("names", nargs=-1, type=click.Choice([*SECTIONS, *SINGLE]))
@click.option("--docs", is_flag=True, help="Also rewrite the tables of docs/performance.md.")
def main(names: tuple[str, ...], docs: bool) -> None:
    # An installed package has its bytecode; a checkout may not.
    compileall.compile_dir(DOCS.with_name("fracmpi"), quiet=1)
    for name in names or SECTIONS:
        with tempfile.TemporaryDirectory() as folder:
            sections = measure(name, Path(folder), docs)
        if docs:
            rewrite(DOCS / "performance.md", sections)


if __name__ == "__main__":
    main()
