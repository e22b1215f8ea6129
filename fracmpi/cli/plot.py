"""`fracmpi plot`: a figure of a result, or the L-curve of a sweep."""

from pathlib import Path

import click

from fracmpi.cli.viewing import open_for_viewing, window_options
from fracmpi.errors import InputError


@click.command("plot")
@click.argument("source", metavar="RESULT.h5|DIR", type=Path)
@click.option(
    "-o",
    "--output",
    type=Path,
    metavar="FIGURE",
    help="A .png, .pdf, .svg or .jpg file, or a .gif (default: RESULT.png or DIR/l_curve.png).",
)
@window_options
def command(
    source: Path,
    output: Path | None,
    names: tuple[str, ...],
    planes: tuple[str, ...],
    boxes: tuple[str, ...],
    resolution: str | None,
    force: bool,
) -> None:
    """Draw a result's fields and convergence, or the L-curve of a sweep.

    With --field, only the fields named are drawn. A result in time gets snapshots, or in a .gif
    file an animation. No display is needed.
    """
    from fracmpi.plots.saving import (
        ANIMATION,
        check_figure_path,
        require_matplotlib,
        save_animation,
        save_figure,
    )

    require_matplotlib()
    if source.is_dir():
        from fracmpi.plots.l_curve import draw_l_curve
        from fracmpi.sweep.table import read_table

        if names or planes or boxes or resolution:
            raise InputError("--field, --plane, --box and --resolution need one result file")
        table = read_table(source)
        output = check_figure_path(output or source / "l_curve.png", force)
        save_figure(draw_l_curve(table), output, force)
    else:
        from fracmpi.axes.grid import modes_of
        from fracmpi.plots.evolution import draw_frames
        from fracmpi.plots.overview import draw_result
        from fracmpi.results.window import Window, parse_resolution

        output = output or source.with_suffix(".png")
        result = open_for_viewing(source, output)
        check_figure_path(output, force, animated=bool(result.case.time))
        window = Window.parse(modes_of(result.case), boxes, planes)
        points = None if resolution is None else parse_resolution(resolution)
        if output.suffix.lower() == ANIMATION:
            save_animation(draw_frames(result, window, names, points), output, force)
        else:
            save_figure(draw_result(result, window, names, points), output, force)
    click.echo(f"wrote {output}", err=True)
