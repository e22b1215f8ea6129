"""VTKHDF images and rectilinear grids. Their arrays run t, z, y, x, component, unmarked."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

import h5py
import numpy as np

from fracmpi.arrays import Array
from fracmpi.settings.formula import TIME_NAME
from fracmpi.targets.data.dimensions import Dimension, squeezed
from fracmpi.targets.data.stored import Calibration, Index, Stored
from fracmpi.targets.files.groups import Tree

DOUBLED = "fracmpi_y_is_doubled"
"""Marks an exported image whose second layer in y only repeats the first."""

_COORDINATES = ("XCoordinates", "YCoordinates", "ZCoordinates")
_HIDDEN = {"PointData": 2, "CellData": 32}  # the bits of vtkGhostType that mark a gap
_ROUNDED = 1e-6  # a direction's cosine below this is zero


@dataclass(frozen=True, eq=False)
class _Side:
    """One of an image's three directions: the axis that it lies along, and its points on that."""

    axis: int | None
    points: Array

    def dimension(self, on_cells: bool) -> Dimension:
        points = self.points
        if on_cells and len(points) > 1:
            points = (points[1:] + points[:-1]) / 2
        if self.axis is None or len(points) == 1:
            return Dimension(len(points))
        return Dimension(len(points), axis=self.axis, points=points.copy)


def image_tree(bare: Tree, image: h5py.Group) -> Tree:
    """The `bare` arrays of the group VTKHDF, or of a block in it, in our order and in place."""
    tree = {key: node for key, node in bare.items() if key not in ("Steps", *_COORDINATES)}
    for kind, arrays in tree.items():
        if isinstance(arrays, dict) and kind in _HIDDEN:
            stored = {key: array for key, array in arrays.items() if isinstance(array, Stored)}
            tree[kind] = {
                key: _in_place(_with_gaps(key, stored, kind), image, kind, key) for key in stored
            }
        elif isinstance(arrays, dict):
            tree[kind] = image_tree(arrays, image[kind])
    return tree


def _with_gaps(key: str, arrays: dict[str, Stored], kind: str) -> Stored:
    """An array without the values that VTK hides, or that its resampling found outside a mesh."""
    array = arrays[key]
    rules: dict[str, Callable[[Array], Array]] = {
        "vtkGhostType": lambda flags: flags.astype(int) & _HIDDEN[kind] > 0,
        "vtkValidPointMask": lambda valid: valid == 0,
    }
    masks = {name: mask for name in rules if (mask := arrays.get(name))}
    masks = {name: m for name, m in masks.items() if m.shape == array.shape[: len(m.shape)]}
    if key in rules or not masks:
        return array

    def fetch(index: Index) -> Array:
        values = np.ma.array(array.fetch(index))
        for name, mask in masks.items():
            values[rules[name](mask.fetch(index[: len(mask.shape)]))] = np.ma.masked
        return values

    return replace(array, fetch=fetch, why_missing=f"{' or '.join(masks)} may hide it")


def _in_place(array: Stored, image: h5py.Group, kind: str, key: str) -> Stored:
    """The array `key` of this `kind`, with the dimensions component, x, y, z and t that it has."""
    array, times = array.transposed(), image.get("Steps/Values")
    sides = _sides(image)
    space = [side.dimension(on_cells=kind == "CellData") for side in sides]
    counts = squeezed([each.length for each in space])
    for timed, components in product([1, 0] if times else [0], [0, 1]):
        lengths = array.shape[components : len(array.shape) - timed]
        if sides and squeezed(lengths) == counts:
            break
    else:
        return array.stating(Calibration("lacks the shape of its image, and so its place"))
    long = (each for each in space if each.length > 1)
    dimensions = [Dimension(array.shape[0], ("component",))] * components
    dimensions += [Dimension(1) if n == 1 else next(long) for n in lengths]
    if timed:
        steps, offsets = array.shape[-1], image.get(f"Steps/{kind}Offsets/{key}")
        in_order = offsets is None or np.array_equal(offsets, np.arange(steps))
        if steps > 1 and not (in_order and steps == len(times)):
            return replace(
                array, defect="its steps share or reorder their values, which is not read"
            )
        dimensions.append(Dimension(steps, (TIME_NAME,), points=times[:steps].copy))
    array = array.with_dimensions(dimensions)
    if DOUBLED in image.attrs:
        array = replace(array, axes=(array.axes[0], None, *array.axes[2:]))
    if any(side.axis is None and len(side.points) > 1 for side in sides):
        direction = np.round(image.attrs["Direction"], 3).tolist()
        return array.stating(Calibration(f"has the oblique Direction {direction}"))
    return array


def _sides(image: h5py.Group) -> list[_Side]:
    """Empty if the group does not say where its points lie. An oblique side has no axis."""
    if all(name in image for name in _COORDINATES) and "Dimensions" in image.attrs:
        pairs = enumerate(zip(_COORDINATES, image.attrs["Dimensions"], strict=True))
        return [_Side(axis, image[name][:count].astype(float)) for axis, (name, count) in pairs]
    if "WholeExtent" not in image.attrs:
        return []
    origin, spacing = image.attrs.get("Origin", np.zeros(3)), image.attrs.get("Spacing", np.ones(3))
    directions = np.reshape(image.attrs.get("Direction", np.eye(3)), (3, 3)).T
    extents = np.reshape(image.attrs["WholeExtent"], (3, 2))
    sides = []
    for direction, step, (first, last) in zip(directions, spacing, extents, strict=True):
        axis = int(np.argmax(np.abs(direction)))
        aligned = np.count_nonzero(np.abs(direction) > _ROUNDED) == 1
        points = origin[axis] + direction[axis] * step * np.arange(first, max(last, first) + 1)
        sides.append(_Side(axis if aligned else None, points))
    return sides
