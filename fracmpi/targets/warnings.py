"""Inputs that work, but are probably mistakes."""

from collections.abc import Iterator, Sequence

from fracmpi.parallel.communicator import Communicator
from fracmpi.settings.case import Case
from fracmpi.settings.formula import AXIS_NAMES, Formula
from fracmpi.settings.wording import quoted
from fracmpi.targets.datum import Datum


def warnings_of(case: Case, data: Sequence[Datum], comm: Communicator) -> tuple[str, ...]:
    """One sentence for each likely mistake in an input and in its target and source, `data`.

    Collective, and every process gets the same sentences.
    """
    found = list(_copied_coefficient(case))
    for datum in data:
        for _, _, summand in datum.summands:
            found += getattr(summand, "warnings", ())
    return comm.broadcast(tuple(dict.fromkeys(found)))


def _copied_coefficient(case: Case) -> Iterator[str]:
    """On every axis `x` means that axis's own coordinate, so the medium is not layered in x."""
    text, *others = case.operator.coefficients
    if not isinstance(text, str) or set(others) != {text} or not Formula(text, ["x"]).names:
        return
    letters = AXIS_NAMES[1 : len(case.grid.n)]
    yield (
        f"operator.coefficients = {quoted(text)} is copied to every axis, where x stands for "
        f"that axis's own coordinate ({', '.join(letters)}): this is not a medium that varies "
        "with x alone. If you mean it, list one formula per axis, each in its own letter"
    )
