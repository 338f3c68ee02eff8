"""The result of a run."""

from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, Any

from hpadapt._arrays import Floats
from hpadapt._io.output import write_result
from hpadapt._solvers.method import Record
from hpadapt._solvers.passes import Passes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Details:
    """What outputs show beyond the public attributes of a result.

    tables
        The problem, as in `tables_of`.
    frames
        The steps that a `.pvd` file gets, each with its time or number. The last one is the result's.
    spectra
        The last step's.
    passes
        What a run in time needs to go on.
    """

    tables: dict[str, Any]
    tol: float
    goal: str | None
    frames: list[tuple[float, Any]]
    spectra: Floats
    passes: Passes | None

    @property
    def title(self) -> str:
        return self.tables.get("title", "")

    @property
    def frame(self) -> Any:
        return self.frames[-1][1]


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The end of a run.

    status
        "converged", "limit" or "stalled"; `message` says why.
    error_estimate, error_bound
        Relative, like the tolerance. The bound is guaranteed, and None where the problem has none.
    history
        Per step: `unknowns`, `elements`, `error_estimate`, `seconds` and `time`.
    time
        The time of the solution, in a problem that has one.
    """

    status: str
    message: str
    error_estimate: float
    error_bound: float | None
    unknowns: int
    mesh: Any
    solution: Any
    history: list[Record]
    seconds: float
    quantities: dict[str, float]
    true_error: float | None = None
    time: float | None = None
    eigenvalues: Any = None
    modes: Any = None
    contact: Any = None
    _run: Details = field(kw_only=True)

    def write(self, path: str | PathLike[str]) -> None:
        """Write by extension.

        `.vtu` is the solution and `.pvd` every step, `.png` and `.svg` are pictures, `.html` is a report, `.csv` the
        history and `.npz` a restart file. Other formats of meshio get the mesh.
        """
        write_result(self, path)

    def plot(self, picture: str | None = None, ax: "Axes | None" = None, **options: Any) -> Any:
        """Draw this result, as `hpadapt.plot` does."""
        return plot(self, picture, ax, **options)

    def __repr__(self) -> str:
        kind = "estimate" if self.error_bound is None else "bound"
        return f"<Result {self.status}: error {kind} {self.error_estimate:.2g} with {self.unknowns} unknowns>"

    def _repr_html_(self) -> str:
        from hpadapt._io.report import notebook_view

        return notebook_view(self)


def plot(
    subject: Any,
    picture: str | None = None,
    ax: "Axes | None" = None,
    *,
    field: str | None = None,
    element: int | None = None,
) -> Any:
    """Draw a result, a step or a mesh with matplotlib, and return the axes.

    picture
        "solution", "mesh", "zoom", "convergence" or "spectrum". With neither it nor `ax`, all of them are drawn in a
        new figure, and the list of its axes is returned.
    field
        Which array of the `.vtu` file the solution's picture shows, such as "gradient".
    element
        Whose spectrum is drawn; by default the element with the largest error.
    """
    from hpadapt._pictures import figures

    return figures.plot(subject, picture, ax, field=field, element=element)
