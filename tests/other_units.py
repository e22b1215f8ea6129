"""One problem restated in other units, and its fields brought back to the first ones."""

import json
import re
from dataclasses import dataclass

import numpy as np
from reference import expand

_LENGTHS = ("lower", "upper", "center", "width", "radius")
_BOXES = ("control_region", "observation_region", "inclusion", "hole")


@dataclass(frozen=True)
class Units:
    """The factors by which the numbers for a length, a time, the state and the control change."""

    length: float = 1.0
    time: float = 1.0
    state: float = 1.0
    control: float = 1.0

    def restated(self, case):
        """The same problem. Its domain must be the default, and its operator no `axis_function`."""
        case = json.loads(json.dumps(case))  # a copy in which no two entries are one object
        problem, operator = case["problem"], case.setdefault("operator", {})
        rate = self._rate(case)
        stiffer = rate ** (1 / problem["alpha"])  # the factor of A
        case["grid"]["domain"] = [0, self.length]
        if "time" in case:
            case["time"]["end"] *= self.time

        conductivity = stiffer * self.length**2
        operator["conductivity"] = self._times(conductivity, operator.get("conductivity", 1))
        operator["shift"] = stiffer * operator.get("shift", 0)
        if "coefficients" in operator:
            operator["coefficients"] = self._times(1, operator["coefficients"])
        for inclusion in case.get("inclusion", []):
            inclusion["conductivity"] *= conductivity
        for face in case.get("face", []):
            flux = conductivity / self.length
            unit = self.state * (flux if face["kind"] == "neumann" else 1)
            face["value"] = self._times(unit, face.get("value", 0))
            if "transfer" in face:
                face["transfer"] *= flux
        for box in (box for key in _BOXES for box in case.get(key, [])):
            self._move(box)

        is_equation = problem.get("kind") == "equation"
        weights = {"target": rate if is_equation else 1, "source": rate, "initial": 1}
        for key, weight in weights.items():
            for entry in case.get(key, []):
                entry["weight"] = entry.get("weight", 1) * weight * self.state
                self._move(entry)
        if "function" in problem:
            function = problem["function"].replace("rho", f"(rho/{stiffer!r})")
            problem["function"] = f"{rate!r}*({function})"
        if is_equation:
            return case

        cost = self._cost(case)
        problem["beta"] = problem.get("beta", 1) * rate * self.state / self.control
        problem["gamma"] *= cost / self.control**2
        for key in problem.keys() & {"lower", "upper", "sparsity"}:
            unit = cost / self.control if key == "sparsity" else self.control
            problem[key] = self._times(unit, problem[key])
        return case

    def restored(self, result, case):
        """The solved fields of the restated `case`, as arrays in the units of `case` itself."""
        adjoint = self._cost(case) / (self._rate(case) * self.state)
        units = {"control": self.control, "adjoint": adjoint}
        solved = result.fields.keys() - {"target", "source"}
        return {name: expand(result.fields[name]) / units.get(name, self.state) for name in solved}

    def _rate(self, case):
        return self.time ** -case.get("time", {}).get("order", 1)

    def _cost(self, case):
        """The factor of the objective's density. A final misfit is no integral over time."""
        is_final = case.get("time", {}).get("observe") == "final"
        return self.state**2 / (self.time if is_final else 1)

    def _move(self, entry):
        for key in entry.keys() & _LENGTHS:
            entry[key] = (self.length * np.array(entry[key])).tolist()
        for key in entry.keys() & {"expression", "factors", "profile"}:
            entry[key] = self._times(1, entry[key])
        for box in entry.get("boxes", []):
            self._move(box)

    def _times(self, factor, value):
        """A number, a formula or a list of those, in the new coordinates and times `factor`."""
        if isinstance(value, list):
            return [self._times(factor, each) for each in value]
        if not isinstance(value, str):
            return factor * value
        value = re.sub(r"\b[xyzw]\b", lambda letter: f"({letter[0]}/{self.length!r})", value)
        value = re.sub(r"\bt\b", f"(t/{self.time!r})", value)
        return value if factor == 1 else f"{factor!r}*({value})"
