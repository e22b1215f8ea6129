"""What sources and faces add to the cost of a solve."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.speed import inputs
from benchmarks.speed.running import Row, Solved, medians, solve, verify, within

_SOURCE = [{"kind": "gaussian", "center": [0.3, 0.6, 0.5], "width": 0.1, "weight": 5.0}]
_VARIABLE = ["2 + sin(9*x)", "2 + sin(9*y)", "2 + sin(9*z)"]


def _dirichlet(*values: float | str) -> list[dict]:
    sides = zip(("x-", "z+"), values, strict=True)
    return [{"side": side, "kind": "dirichlet", "value": value} for side, value in sides]


def _against(name: str, ours: Solved, rival: str, theirs: Solved, most: float) -> Iterator[Row]:
    yield within(
        f"{name}, whole command", ours.command_seconds, rival, theirs.command_seconds, most
    )
    yield within("the same, `solve_seconds`", ours.solve_seconds, rival, theirs.solve_seconds, most)


def sources_and_faces(folder: Path) -> Iterator[Row]:
    plain = inputs.letter_h(65535)
    cooled = [{"side": f"{x}+", "kind": "robin", "transfer": 10.0, "value": 0.5} for x in "xyz"]
    held = [{"side": f"{x}+", "kind": "dirichlet", "value": 0.5} for x in "xyz"]
    cases = [
        plain,
        plain | {"source": _SOURCE, "face": _dirichlet(0.5, "1 + x")},
        plain | {"source": _SOURCE, "face": _dirichlet(0.5, "1 + x*y")},
        plain | {"operator": {"coefficients": _VARIABLE}},
        plain | {"face": [face | {"value": 0} for face in cooled]},
        plain | {"face": cooled},
        plain | {"operator": {"coefficients": _VARIABLE}, "face": held},
    ]
    folders = [folder / str(number) for number in range(len(cases))]
    for own in folders:
        own.mkdir()
    solved = medians(*map(partial(partial, solve), cases, folders), repeats=5)
    for each in solved:
        verify(each.file)
    alone, linear, bilinear, variable, robin, warm, warm_variable = solved
    name = "H, n = 65,535, a source and the Dirichlet values 0.5 and"
    yield from _against(f"{name} `1 + x`", linear, "the H alone", alone, 3)
    yield from _against(f"{name} `1 + x*y`", bilinear, "the H alone", alone, 3)
    rival = "variable coefficients"
    yield from _against("H, n = 65,535, a Robin face on each axis", robin, rival, variable, 1)
    rival += " with that Dirichlet value"
    yield from _against("the same faces with the value 0.5", warm, rival, warm_variable, 1)


ALL = [sources_and_faces]
