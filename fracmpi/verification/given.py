"""All that drives a result's problem, read or evaluated again."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fracmpi.parallel.job import Job
from fracmpi.results.result import Result
from fracmpi.settings.case import DATA_SECTIONS, Face
from fracmpi.targets.assemble import InMemory
from fracmpi.verification.faces import face_load
from fracmpi.verification.original import Data, Original, original
from fracmpi.verification.pencil import Pencil
from fracmpi.verification.stepping import Scheme


@dataclass(frozen=True, eq=False)
class Given:
    """The `sections` and `faces` on all modes, the `data` that they make, and its `doubts`."""

    sections: dict[str, Original]
    faces: dict[Face, Original]
    data: Data
    doubts: Data

    @classmethod
    def of(
        cls, result: Result, pencils: Sequence[Pencil], in_memory: InMemory, job: Job
    ) -> "Given":
        """Collective."""
        case = result.case
        sections = {name: original(name, result, in_memory, job) for name in DATA_SECTIONS}
        faces = {face: face_load(face, case, pencils, job) for face in case.face if face.value}
        if case.time:
            sections["initial"] = sections["initial"].times(Scheme(case.time).initial_load)
            faces = {face: load.times(np.ones(case.time.steps)) for face, load in faces.items()}
        acting = dict(sections)
        if case.observes_final:
            acting["target"] = sections["target"].at_the_end()
        load = [part for face in faces.values() for part in face.parts]
        data = Data(**{name: datum.parts for name, datum in acting.items()}, load=load)
        doubts = Data(**{name: datum.doubt for name, datum in acting.items()}, load=())
        return cls(sections, faces, data, doubts)

    @property
    def by_name(self) -> dict[str, Original]:
        return self.sections | {f"face {face.side}": load for face, load in self.faces.items()}
