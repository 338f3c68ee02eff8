"""What the pictures read from a result, a step or a mesh."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hpadapt._arrays import Floats
from hpadapt._errors import InputError
from hpadapt._mesh.mesh import Mesh
from hpadapt._mesh.simplices.mesh import SimplexMesh
from hpadapt._pictures import sampling
from hpadapt._pictures.sampling import Surface, Tiles
from hpadapt._strategies.step import Step


@dataclass(frozen=True, eq=False)
class Subject:
    """A mesh, and as much of a run as is known. `spectra` is as in `Step`."""

    mesh: Any
    frame: Any = None
    spectra: Floats | None = None
    history: Any = None
    tol: float | None = None
    time: float | None = None
    title: str = ""

    @classmethod
    def of(cls, given: Any) -> "Subject":
        """Return the subject of a `Result`, a `Step` or a `Mesh`."""
        if isinstance(given, Mesh):
            return cls(given)
        if isinstance(given, Step) and given.result is None:
            return cls(given.mesh, given.solution._frame(given.indicators), given.spectra, time=given.time)
        result = given.result if isinstance(given, Step) else given
        if not hasattr(result, "_run"):
            raise InputError(f"a picture shows a result, a step or a mesh, not a {type(given).__name__}.")
        run = result._run
        return cls(result.mesh, run.frame, run.spectra, result.history, run.tol, result.time, run.title)

    @cached_property
    def dimension(self) -> int:
        return int(self.mesh.centers.shape[1])

    @property
    def simplicial(self) -> bool:
        return isinstance(self.mesh, SimplexMesh)

    @property
    def pictures(self) -> list[str]:
        """The names of the pictures that can be drawn."""
        possible = {
            "solution": self.frame is not None and self.dimension < 3,
            "mesh": self.dimension < 3,
            "zoom": self.dimension < 3,
            "convergence": self.history is not None,
            "spectrum": self.spectra is not None and bool((self.spectra > 0).any()),
        }
        return [name for name in possible if possible[name]]

    @cached_property
    def surface(self) -> Surface:
        if self.simplicial:
            from hpadapt._pictures import triangles  # it needs the extra `simplex`

            return triangles.surface_of(self.frame)
        return sampling.surface_of(self.frame)

    @cached_property
    def finest(self) -> int:
        """The cell of the least area. Of equal ones it is that with the largest error."""
        area = np.log(self.mesh.sizes).sum(axis=1)
        least = np.flatnonzero(area <= area.min() + 1e-6)
        return int(least[0 if self.frame is None else self.frame.indicators[least].argmax()])

    def tiles(self, about: int | None = None) -> Tiles:
        if self.simplicial:
            from hpadapt._pictures import triangles

            return triangles.tiles_of(self.mesh._cells, self.mesh.degrees)
        return sampling.tiles_of(self.mesh._layout, self.mesh.degrees, about)
