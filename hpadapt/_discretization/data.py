"""All data of an equation on one mesh. Refinement samples only the cells that it cuts."""

from dataclasses import dataclass

import numpy as np

from hpadapt._arrays import Ints
from hpadapt._discretization.boundary import Boundary
from hpadapt._discretization.boxes import Boxes
from hpadapt._discretization.coefficients import Coefficients
from hpadapt._discretization.equation import Equation
from hpadapt._discretization.source import Source
from hpadapt._discretization.zoom import check_nondegenerate
from hpadapt._mesh.layout import Layout

SPARE_MODES = 4  # the estimators read this far beyond the highest degree


@dataclass(frozen=True, eq=False)
class Data:
    """Coefficients, source and boundary data, each resolved to the relative `accuracy` as far as that is affordable."""

    form: Coefficients
    source: Source
    boundary: Boundary
    accuracy: float

    @classmethod
    def survey(cls, equation: Equation, layout: Layout, degree: int, tol: float) -> "Data":
        """Sample the data for the first time, with a search for narrow features."""
        np.empty(3 << 20)  # once glibc has freed a large block, it stops mapping fresh pages for every temporary
        modes, accuracy = _modes(len(layout), degree), max(tol / 100, 1e-14)
        cells, sides = Boxes.whole(np.arange(len(layout))), Boxes.whole(np.arange(4 * len(layout)))
        form = Coefficients.sample(equation, layout, modes, accuracy, cells, True)
        check_nondegenerate(form)
        source = Source.sample(form, accuracy, cells, True)
        return cls(form, source, Boundary.sample(equation, layout, modes, accuracy, sides), accuracy)

    @property
    def layout(self) -> Layout:
        return self.form.layout

    def refined(self, layout: Layout, parent: Ints, degree: int) -> "Data":
        """Return the data on a layout that `Layout.cut` made from this one, fit for degrees up to `degree`."""
        modes = self.form.modes if degree + SPARE_MODES <= self.form.modes else max(20, degree + SPARE_MODES)
        kept = (np.bincount(parent) == 1) & (modes == self.form.modes)
        if kept.all():
            return self
        equation, accuracy, new = self.form.equation, self.accuracy, np.flatnonzero(~kept[parent])
        cells = Boxes(new, *layout.within(self.layout, new, parent[new]))
        form = Coefficients.sample(
            equation, layout, modes, accuracy, self.form.boxes.inherited(cells, parent[new]), False
        )
        form = form.completed(self.form, kept)
        source = Source.sample(form, accuracy, self.source.boxes.inherited(cells, parent[new]), False, self.source.size)

        item, side = np.nonzero(layout.topology.on_boundary[new])
        along = (side < 2).astype(int)
        sides = Boxes.whole(4 * new[item] + side)
        sides.low[:, 0], sides.width[:, 0] = cells.low[item, along], cells.width[item, along]
        sides = self.boundary.boxes.inherited(sides, 4 * parent[new[item]] + side)
        boundary = Boundary.sample(equation, layout, modes, accuracy, sides, self.boundary.size)
        if kept.any():
            source, boundary = source.completed(self.source, kept), boundary.completed(self.boundary, kept)
        return Data(form, source, boundary, accuracy)


def _modes(cells: int, degree: int) -> int:
    return 12 if cells > 500 and degree + SPARE_MODES <= 12 else max(20, degree + SPARE_MODES)
