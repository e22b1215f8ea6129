"""Inputs with control and observation regions."""

from cases import box, control
from operator_cases import OPERATORS

OVERLAPPING = [box([0.1, 0.1, 0.1], [0.5, 0.6, 0.7]), box([0.3, 0.4, 0.2], [0.9, 0.9, 0.5])]
WINDOW = [box([0.15, 0.25, 0.2], [0.85, 0.75, 0.9])]


def with_regions(n, controlled=OVERLAPPING, observed=WINDOW, **rest):
    regions = {"control_region": controlled, "observation_region": observed}
    return control(n, **rest) | {
        key: [box(b["lower"][: len(n)], b["upper"][: len(n)]) for b in boxes]
        for key, boxes in regions.items()
        if boxes
    }


N = (29, 23, 19)
CASES = {
    "overlapping boxes": with_regions(N, gamma=1e-3, tolerance=1e-8),
    "small gamma": with_regions(N, alpha=1, gamma=1e-6),
    "small gamma and alpha": with_regions((21, 17, 13), alpha=0.5, gamma=1e-6),
    "large gamma": with_regions(N, alpha=1, gamma=1, tolerance=1e-10),
    "control only": with_regions(N, observed=None, gamma=1e-3),
    "observation only": with_regions(N, controlled=None, observed=OVERLAPPING, gamma=1e-3),
    "apart": with_regions(
        N, [box([0, 0, 0], [0.3, 1, 1])], [box([0.6, 0, 0], [1, 1, 1])], gamma=1e-4
    ),
    "reduced axes": with_regions((400, 150), alpha=1, gamma=1e-6),
    "a chosen preconditioner": with_regions(N, gamma=1e-3, solver={"preconditioner_rank": 2}),
    "one dimension": with_regions([300], alpha=2, gamma=1e-8),
    "elements on a reduced axis": with_regions(
        [499], [box([0], [0.7])], None, alpha=1.5, gamma=1, operator={"discretization": "fem"}
    ),
    "every operator": with_regions((90, 70, 9), gamma=1e-3, operator=OPERATORS["everything"]),
}
