"""How far the run that wrote a checkpoint has come, for `fracmpi info`."""

import math
import textwrap
from pathlib import Path
from typing import Any

from fracmpi.checkpoints.file import read_checkpoint
from fracmpi.parallel.journal import State
from fracmpi.settings.description import format_grid
from fracmpi.storage.kinds import HOW_TO_RESUME


def read_progress(path: str | Path) -> dict[str, Any]:
    """What `info --json` prints. Raises `InputError` if the checkpoint could not be resumed."""
    settings, states = read_checkpoint(Path(path))
    # A row of the history starts with the iteration's number and its residual.
    steps = states["history"]["steps"].tolist() if "history" in states else []
    residual = steps[-1][1] if steps else math.nan
    return {
        "status": "unfinished",
        "message": f"This is a checkpoint, not a result. {HOW_TO_RESUME}.",
        "kind": settings["problem.kind"],
        "shape": settings.get("grid.n", []),
        **(_of_mesh(states["mesh"]) if "mesh" in states else {}),
        "tolerance": settings["solver.tolerance"],
        "iterations": len(steps),
        "residual": residual if math.isfinite(residual) else None,
    }


def _of_mesh(level: State) -> dict[str, list[int]]:
    """The points and the panels on which a run without a grid was solving."""
    from fracmpi.continuum.level import Level  # which loads the solver

    panels = Level.from_state(level).panels
    return {"shape": [own.size for own in panels], "panels": [own.count for own in panels]}


def render_progress(progress: dict[str, Any]) -> str:
    """The progress as aligned lines, without a final newline."""
    rows = {
        "status": progress["status"],
        "problem": progress["kind"],
        "grid": format_grid(progress["shape"], progress.get("panels")),
        "tolerance": f"{progress['tolerance']:g}",
        "iterations": progress["iterations"] or "none yet",
    }
    if progress["residual"] is not None:
        rows["residual"] = f"{progress['residual']:.1e}"
    lines = (f"{label:12}{text}" for label, text in rows.items())
    return "\n".join([*lines, "", *textwrap.wrap(progress["message"], 80, break_on_hyphens=False)])
