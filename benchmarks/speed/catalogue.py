"""Every benchmark, and the place of its figures in docs/performance.md."""

from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks.speed import (
    bounds,
    boxes,
    choices,
    curved,
    in_time,
    long_axes,
    many_terms,
    media,
    no_grid,
    peers,
    phases,
    profiling,
    regions,
    resampling,
    same_error,
    sources,
    timings,
)
from benchmarks.speed.timings import Timing

Benchmark = Callable[[Path], Iterator[Timing]]

# The benchmarks that time commands, by the table that gives their costs.
KINDS: dict[str, list[Benchmark]] = {
    "boxes": boxes.ALL,
    "terms": many_terms.ALL,
    "data": [*sources.ALL, *resampling.ALL],
    "axes": long_axes.ALL,
    "curved": curved.ALL,
    "regions": regions.ALL,
    "bounds": bounds.ALL,
    "time": in_time.ALL,
    "media": media.ALL,
}
TIMED = {benchmark.__name__: benchmark for kind in KINDS.values() for benchmark in kind}

# A study makes a table of its own, and repeats the time of a case above only for a ratio.
STUDIES: dict[str, Callable[[Path], dict[str, str]]] = {
    "iterations": choices.iterations,
    "newton": bounds.newton,
    "checkpoints": many_terms.checkpoints,
    "phases": phases.phases,
    "profile": profiling.profile,
    "compression": peers.compression,
    "choices": choices.choices,
    "coarse_solve": choices.coarse_solve,
    "no_grid": no_grid.against_grids,
    "long_grids": no_grid.long_grids,
    "finite_elements": same_error.against_finite_elements,
}


def tables(measured: dict[str, list[Timing]]) -> dict[str, str]:
    """Markdown, by the name of its place in the page. What was never measured has no row."""
    by_kind = {
        kind: [timing for benchmark in own for timing in measured.get(benchmark.__name__, [])]
        for kind, own in KINDS.items()
    }
    every = [timing for own in by_kind.values() for timing in own]
    return {kind: timings.costs(own) for kind, own in by_kind.items()} | {
        "two processes": timings.on_two_processes(every),
        "other methods": timings.against_other_methods(every),
        "least work": timings.against_the_least_work(every),
    }
