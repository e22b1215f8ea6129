"""`fracmpi plot`: a figure of a result or of a sweep."""

from functools import partial
from pathlib import Path

import click

from fracmpi.cli.meter import Meter
from fracmpi.cli.viewing import open_for_viewing, window_options
from fracmpi.errors import InputError


@click.command("plot")
@click.argument("source", metavar="RESULT.h5|DIR", type=Path)
@click.option(
    "-o",
    "--output",
    type=Path,
    metavar="FIGURE",
    help="A .png, .pdf, .svg or .jpg file, or a .gif (default: RESULT.png; for a sweep "
    "DIR/l_curve.png if gamma varies, and else DIR/sweep.png).",
)
@click.option(
    "--range",
    "spans",
    multiple=True,
    metavar="[FIELD=]LOW,HIGH",
    help="The values at the ends of the colour scale, of one field or of all. May be repeated.",
)
@window_options
def command(
    source: Path,
    output: Path | None,
    spans: tuple[str, ...],
    names: tuple[str, ...],
    planes: tuple[str, ...],
    boxes: tuple[str, ...],
    resolution: str | None,
    force: bool,
) -> None:
    """Draw a result's fields and accuracy, or the outcomes of a sweep.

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
        from fracmpi.plots.l_curve import draw_l_curve, has_l_curve
        from fracmpi.plots.sweep import draw_sweep
        from fracmpi.sweep.summary_csv import read_table

        if names or planes or boxes or resolution or spans:
            raise InputError(
                "--field, --plane, --box, --resolution and --range need one result file"
            )
        table = read_table(source)
        name, draw = ("l_curve", draw_l_curve) if has_l_curve(table) else ("sweep", draw_sweep)
        output = check_figure_path(output or source / f"{name}.png", force)
        save_figure(draw(table), output, force)
    else:
        from fracmpi.exports.selection import axes_of
        from fracmpi.plots.animation import draw_frames
        from fracmpi.plots.overview import draw_result
        from fracmpi.plots.ranges import parse_ranges
        from fracmpi.results.window import Window, parse_resolution

        output = output or source.with_suffix(".png")
        result = open_for_viewing(source, output)
        check_figure_path(output, force, animated=bool(result.case.time))
        window = Window.parse(axes_of(result, names), boxes, planes)
        points = None if resolution is None else parse_resolution(resolution)
        ranges = parse_ranges(spans)
        if output.suffix.lower() == ANIMATION:
            meter = Meter.of_command()
            count = partial(meter.count, "drawing", "frames")
            save_animation(draw_frames(result, window, names, points, ranges, count), output, force)
            meter.clear_bar()
        else:
            save_figure(draw_result(result, window, names, points, ranges), output, force)
    click.echo(f"wrote {output}", err=True)
