"""Finding the target among the named arrays of a file, whatever its format."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count, takewhile

from fracmpi.errors import InputError
from fracmpi.targets.files import forms
from fracmpi.targets.files.forms import Shape
from fracmpi.targets.files.sparse import listed_summand
from fracmpi.targets.files.stored import Stored, squeezed, wrong_shape
from fracmpi.targets.summand import TermsSummand

Tree = dict[str, "Stored | Tree"]
"""A group, a struct or a whole file. A cell array has the keys "0", "1" and so on."""

_MOST_LISTED = 12


@dataclass(frozen=True)
class _Choice:
    shape: Shape
    summand: Callable[[Shape], TermsSummand]


def summand_in(tree: Tree, path: str, dataset: str | None, shape: Shape) -> TermsSummand:
    """The tensor called `dataset`, or else the only one with the grid's number of axes."""
    choices = dict(_choices(tree, path, ""))
    if dataset is not None:
        name = "/".join(part for part in dataset.split("/") if part)
        if name in choices:
            return choices[name].summand(shape)
        raise InputError(f'{path} has no tensor called "{dataset}"; it holds {_listing(choices)}')
    if "" in choices:
        return choices[""].summand(shape)
    dimension = len(squeezed(shape))
    likely = {name: c for name, c in choices.items() if len(squeezed(c.shape)) == dimension}
    likely = likely or choices
    if len(likely) == 1:
        return next(iter(likely.values())).summand(shape)
    if not any(squeezed(choice.shape) == squeezed(shape) for choice in likely.values()):
        raise InputError(
            f"{path} has no tensor of the grid's shape {shape}; it holds {_listing(likely)}"
        )
    raise InputError(f"{path} holds several tensors; set `dataset` to one of {_listing(likely)}")


def _listing(choices: dict[str, _Choice]) -> str:
    items = [f'"{name or "/"}" {choice.shape}' for name, choice in choices.items()]
    more = f" and {len(items) - _MOST_LISTED} more" if len(items) > _MOST_LISTED else ""
    return ", ".join(items[:_MOST_LISTED]) + more or "no arrays"


def _choices(node: Stored | Tree, path: str, name: str) -> Iterator[tuple[str, _Choice]]:
    if isinstance(node, Stored):
        yield name, _Choice(node.shape, partial(forms.dense_summand, node))
        return
    tensor = _tensor(node, f"{path}:/{name}" if name else path)
    if tensor:
        yield name, tensor
    if not (tensor and name):  # the top of a file may hold other things beside a tensor's parts
        for key, child in node.items():
            yield from _choices(child, path, f"{name}/{key}" if name else key)


def _tensor(group: Tree, label: str) -> _Choice | None:
    """The tensor whose parts a group holds, under our names or the Tensor Toolbox's."""
    factors = _numbered(group, "factor_") or _numbered(group.get("u", group.get("U")), "")
    if factors:
        return _Choice(forms.shape_of_factors(factors), partial(_factored, label, group, factors))
    subs, vals, size = (group.get(key) for key in ("subs", "vals", "size"))
    if isinstance(subs, Stored) and isinstance(vals, Stored) and isinstance(size, Stored):
        lengths = size.fitted((max(size.shape, default=1),), "a vector is needed:").read()
        found = tuple(int(n) for n in lengths)
        return _Choice(found, partial(_sparse, label, subs, vals, found))
    if "size" in group and isinstance(data := group.get("data"), Stored):
        return _Choice(data.shape, partial(forms.dense_summand, data))
    return None


def _numbered(group: Stored | Tree | None, prefix: str) -> list[Stored]:
    if not isinstance(group, dict):
        return []
    keys = takewhile(group.__contains__, (f"{prefix}{mode}" for mode in count()))
    return [array for key in keys if isinstance(array := group[key], Stored)]


def _factored(label: str, group: Tree, factors: Sequence[Stored], shape: Shape) -> TermsSummand:
    core, weights = group.get("core"), group.get("weights", group.get("lambda"))
    if core is not None and weights is not None:
        raise InputError(f"{label} has both a core and weights, so its format is unclear")
    if isinstance(core, dict):  # MATLAB keeps a ttensor's core as a tensor object
        core = core.get("data")
    if isinstance(core, Stored):
        return forms.tucker_summand(label, core, factors, shape)
    if isinstance(weights, Stored):
        return forms.canonical_summand(label, weights, factors, shape)
    raise InputError(f"{label} has factors, but no `weights`, `lambda` or dense `core`")


def _sparse(label: str, subs: Stored, vals: Stored, found: Shape, shape: Shape) -> TermsSummand:
    if found != shape:
        raise wrong_shape(label, found, shape)
    return listed_summand(subs, vals, shape, first=1)
