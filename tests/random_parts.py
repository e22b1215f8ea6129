"""Random operators, faces, boxes and entries of data, which all families of problems share."""

from cases import box, gaussian, product
from reference import LETTERS

COEFFICIENTS = [1, 1, 0.3, "2 + sin(9*{x})", "where({x} < 0.4137, 1, 30)", "exp(-3*{x})"]
FUNCTIONS = ["rho**alpha", "1 + rho**(2*alpha)", "rho**alpha + rho**-alpha", "log(2 + rho)"]


def random_operator(random, d):
    operator = {
        "boundary": random.choice(["dirichlet", "neumann", "periodic"], d, p=[0.6, 0.25, 0.15]),
        "coefficients": [COEFFICIENTS[i] for i in random.integers(len(COEFFICIENTS), size=d)],
    }
    operator["boundary"] = operator["boundary"].tolist()
    operator["coefficients"] = [
        a.format(x=x) if isinstance(a, str) else a
        for a, x in zip(operator["coefficients"], LETTERS, strict=False)
    ]
    if random.random() < 0.2:
        operator["discretization"] = "fem"
    if random.random() < 0.12:
        operator["axis_function"] = "lam**0.6"
    return operator


def random_faces(random, boundaries):
    faces = []
    for letter, boundary in zip(LETTERS, boundaries, strict=False):
        others = [other for other in LETTERS[: len(boundaries)] if other != letter]
        values = [0, 3.0, *(f"1 + sin(4*{x})" for x in others), f"exp(-{'*'.join(others) or 1})"]
        for end in "-+" * (boundary != "periodic"):
            if random.random() < 0.2:
                kind = str(random.choice(["dirichlet", "neumann", "robin"]))
                value = values[random.integers(len(values))]
                faces.append({"side": letter + end, "kind": kind, "value": value})
                if kind == "robin":
                    faces[-1]["transfer"] = 10 ** random.uniform(-1, 4)
    return faces


def is_held(case):
    """Whether some end fixes the level of the field."""
    boundaries = zip(LETTERS, case["operator"]["boundary"], strict=False)
    ends = {letter + end: kind for letter, kind in boundaries for end in "-+"}
    ends |= {face["side"]: face["kind"] for face in case.get("face", [])}
    return bool({"dirichlet", "robin"} & set(ends.values()))


def random_box(random, d, shortest=0.25, longest=0.7):
    sides = random.uniform(shortest, longest, d)
    overhang = sides / 12
    lower = random.uniform(-overhang, 1 + overhang - sides)
    return box(lower.tolist(), (lower + sides).tolist())


def random_entry(random, d):
    weight, letters = float(random.normal() * 10 ** random.uniform(-1, 1)), LETTERS[:d]
    entries = [
        random_box(random, d) | {"kind": "box"},
        {"kind": "union", "boxes": [random_box(random, d) for _ in range(3)]},
        gaussian(random.random(d).tolist(), random.uniform(0.06, 0.3)),
        product(*(f"cos({random.integers(12)}*{x} + alpha)" for x in letters)),
        {"kind": "formula", "expression": f"1/(0.2 + {' + '.join(letters)})"},
    ]
    return entries[random.integers(len(entries))] | {"weight": weight}
