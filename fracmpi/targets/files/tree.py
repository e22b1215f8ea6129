"""Finding the wanted tensor among the named arrays of a file, whatever its format."""

from collections.abc import Iterator
from dataclasses import replace

from fracmpi.errors import InputError
from fracmpi.settings.entries import FileTarget
from fracmpi.targets.data.dense import dense_data
from fracmpi.targets.data.dimensions import Shape, squeezed
from fracmpi.targets.data.form import Data
from fracmpi.targets.data.matching import has_axes_for
from fracmpi.targets.data.stored import Stored, unusable
from fracmpi.targets.files.foreign import foreign_parts
from fracmpi.targets.files.groups import Tree, tensor_in
from fracmpi.targets.files.sibling_arrays import Siblings, siblings_in, with_siblings

__all__ = ["Tree", "data_in"]

_MOST_LISTED = 12


def data_in(tree: Tree, entry: FileTarget, shape: Shape, steps: int) -> Data:
    """The tensor called `entry.dataset`, or else the only one with the grid's number of axes.

    If there are `steps`, it may also have time.
    """
    path, choices = entry.path, dict(_choices(tree, entry.path, "", {}))
    asked = "/".join(part for part in (entry.dataset or "").split("/") if part)
    fits = asked in choices and has_axes_for(choices[asked], shape, entry.placement, steps > 0)
    choices = _without_foreign(choices, path, asked if fits else None)
    if entry.dataset is not None:
        return _named(choices, path, asked)
    if "" in choices:
        return choices[""]
    likely = {
        name: d for name, d in choices.items() if has_axes_for(d, shape, entry.placement, steps > 0)
    }
    broken = [part for data in choices.values() for part in data.parts if _is_absent(part)]
    if broken and not likely:
        broken[0].require_usable()
    if len(likely or choices) == 1:
        (data,) = (likely or choices).values()
        passed_over = (f"{data.label} is used, and not {p.label}: {p.defect}" for p in broken[:1])
        return replace(data, warnings=(*data.warnings, *passed_over))
    adapted = entry.resample or entry.select or steps or not all(shape)
    if any(adapted or squeezed(data.shape) == squeezed(shape) for data in likely.values()):
        raise InputError(
            f"{path} holds several tensors; set `dataset` to one of {_listing(likely)}"
        )
    remedy = "; name one with `dataset`, and fit it with `resample` or `select`" * bool(choices)
    wanted = f"the grid's shape {shape}" if all(shape) else f"{len(shape)} dimensions"
    raise InputError(
        f"{path} has no tensor of {wanted}; it holds {_listing(likely or choices)}{remedy}"
    )


def _without_foreign(choices: dict[str, Data], path: str, wanted: str | None) -> dict[str, Data]:
    """Each group in a format that is not read becomes one choice, whose use is refused.

    Only the array `wanted`, which the user named, is still read from it, with a warning.
    """
    rest, replaced = dict(choices), {}
    for group, verdict in foreign_parts(choices):
        for name in [name for name in rest if _lies_in(name, group)]:
            data, label = rest.pop(name), f"{path}:/{group}" if group else path
            replaced[group] = dense_data(unusable(label, f"it is {verdict}"))
            if name == wanted:
                warning = f"{data.label} is used as a bare array, although {label} is {verdict}"
                replaced[name] = replace(data, warnings=(*data.warnings, warning))
    return rest | replaced


def _lies_in(name: str, group: str) -> bool:
    return not group or f"{name}/".startswith(f"{group}/")


def _named(choices: dict[str, Data], path: str, name: str) -> Data:
    if name in choices:
        return choices[name]
    for other, data in choices.items():
        # It may lie behind a broken link, or in another format.
        if _lies_in(name, other) or len(choices) == 1:
            for part in filter(_is_absent, data.parts):
                part.require_usable()
    raise InputError(f'{path} has no tensor called "{name}"; it holds {_listing(choices)}')


def _is_absent(array: Stored) -> bool:
    return bool(array.defect) and not array.shape


def _listing(choices: dict[str, Data]) -> str:
    items = [f'"{name or "/"}" {data.shape}' for name, data in choices.items()]
    more = f" and {len(items) - _MOST_LISTED} more" if len(items) > _MOST_LISTED else ""
    return ", ".join(items[:_MOST_LISTED]) + more or "no arrays"


def _choices(group: Tree, path: str, name: str, above: Siblings) -> Iterator[tuple[str, Data]]:
    """Each tensor in the `group` called `name`, by its name. `above` holds the outer arrays."""
    tensor = tensor_in(group, f"{path}:/{name}" if name else path)
    near = siblings_in(group)
    if tensor:
        yield name, with_siblings(tensor, near, above)
    if tensor and name:  # only the top of a file may hold other things beside a tensor's parts
        return
    for key, child in group.items():
        inner = f"{name}/{key}" if name else key
        if isinstance(child, Stored):
            yield inner, with_siblings(dense_data(child), near, above, key)
        else:
            yield from _choices(child, path, inner, above | near)
