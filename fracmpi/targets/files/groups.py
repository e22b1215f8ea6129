"""Arrays that belong together: the parts of a factored or sparse tensor."""

from dataclasses import replace
from itertools import count, takewhile

from fracmpi.settings.case import BOUNDS
from fracmpi.targets.data.bounded import stored_law
from fracmpi.targets.data.dense import dense_data
from fracmpi.targets.data.factored import canonical_data, tucker_data
from fracmpi.targets.data.form import Data
from fracmpi.targets.data.sparse import listed_data
from fracmpi.targets.data.stored import Stored, unusable
from fracmpi.targets.data.train import is_train, train_data

Tree = dict[str, "Stored | Tree"]
"""A group, a struct or a whole file. A cell array has the keys "0", "1" and so on."""

THRESHOLD = "/threshold"
"""The key, which no array can have, that marks a projected control and holds that attribute."""


def tensor_in(group: Tree, label: str) -> Data | None:
    """The tensor whose parts a group holds, under our names or the Tensor Toolbox's."""
    if isinstance(threshold := group.get(THRESHOLD), Stored):
        return _law(label, group, threshold)
    if factors := _numbered(group, "factor_") or _numbered(group.get("u", group.get("U")), ""):
        return _factored(label, group, factors)
    for cores in _numbered(group, "core_"), _numbered(group.get("cores"), ""):
        if len(cores) > 1:
            return train_data(label, cores)
    unnamed = _numbered(group, "arr_")  # from `numpy.savez(path, *cores)`
    if len(unnamed) == len(group) > 1 and all(len(core.shape) == 3 for core in unnamed):
        return train_data(label, unnamed) if is_train(unnamed) else None
    subs, vals, size = (group.get(key) for key in ("subs", "vals", "size"))
    if isinstance(subs, Stored) and isinstance(vals, Stored) and isinstance(size, Stored):
        return listed_data(label, subs, vals, tuple(map(int, size.as_vector().read())), first=1)
    if "size" in group and isinstance(data := group.get("data"), Stored):
        return dense_data(data)
    return None


def _numbered(group: Stored | Tree | None, prefix: str) -> list[Stored]:
    if not isinstance(group, dict):
        return []
    keys = takewhile(group.__contains__, (f"{prefix}{mode}" for mode in count()))
    return [array for key in keys if isinstance(array := group[key], Stored)]


def _law(label: str, group: Tree, threshold: Stored) -> Data:
    parts = {}
    for name in ("argument", *filter(group.__contains__, BOUNDS)):
        part = group.get(name)
        core = part.get("core") if isinstance(part, dict) else None
        if not isinstance(core, Stored) or not (factors := _numbered(part, "factor_")):
            return dense_data(unusable(label, f"its {name} lacks a core or factors"))
        parts[name] = [core, *factors]
    return stored_law(label, parts, threshold)


def _factored(label: str, group: Tree, factors: list[Stored]) -> Data:
    core, weights = group.get("core"), group.get("weights", group.get("lambda"))
    if isinstance(core, dict):  # MATLAB keeps a ttensor's core as a tensor object
        core = core.get("data", core)
    if any(key.startswith("projection") for key in group):
        defect = "it has projections beside its factors, as PARAFAC2 does; store the full array"
    elif core is not None and weights is not None:
        defect = "it has both a core and weights, so its format is unclear"
    elif isinstance(core, Stored):
        return tucker_data(label, core, factors)
    elif isinstance(weights, Stored):
        return canonical_data(label, weights, factors)
    elif any(len(factor.shape) == 3 for factor in factors):  # TensorLy calls cores factors
        return train_data(label, factors)
    else:
        defect = "it has factors, but no `weights`, `lambda` or dense `core`"
    return tucker_data(label, replace(factors[0], label=label, defect=defect), factors)
