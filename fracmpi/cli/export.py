"""`fracmpi export`: a field in the format of another tool."""

from pathlib import Path

import click

from fracmpi.cli.viewing import open_for_viewing, window_options


@click.command("export")
@click.argument("source", metavar="RESULT.h5", type=Path)
@click.option("-o", "--output", required=True, type=Path, metavar="FILE", help="The file to write.")
@window_options
@click.option("--canonical", is_flag=True, help="Give a .mat file rank-one terms, not a core.")
@click.option(
    "--tolerance",
    default=0.0,
    help="Relative error allowed to save rank-one terms, or to factor a bounded control.",
)
@click.option("--max-size", default=4.0, metavar="GB", help="Refuse a larger file (default: 4).")
def command(
    source: Path,
    output: Path,
    names: tuple[str, ...],
    planes: tuple[str, ...],
    boxes: tuple[str, ...],
    resolution: str | None,
    force: bool,
    canonical: bool,
    tolerance: float,
    max_size: float,
) -> None:
    """Write a field for ParaView, xarray, NumPy, MATLAB, a spreadsheet or a tensor library.

    The extension picks the format. A value per point: .vtkhdf, .nc, .npy, and for a line or a
    plane .csv. Factors: .mat (Tucker), .h5 and .tns (canonical). The default field is the
    control, or the solution.
    """
    from fracmpi.exports.exporting import ExportOptions, export, usual_resolution
    from fracmpi.exports.selection import axes_of, pick_fields
    from fracmpi.results.window import Window, parse_resolution
    from fracmpi.settings.units import format_bytes

    result = open_for_viewing(source, output)
    fields = pick_fields(result, names or list(result.fields)[:1])
    window = Window.parse(axes_of(result, names), boxes, planes)
    if resolution is not None:
        window = window.thinned(parse_resolution(resolution))
    elif result.case.is_continuous:
        window = window.thinned(usual_resolution(window, output))
    options = ExportOptions(1e9 * max_size, canonical, tolerance, force)
    contents = export(fields, window, output, options)
    click.echo(f"wrote {output} ({format_bytes(output.stat().st_size)}): {contents}", err=True)
