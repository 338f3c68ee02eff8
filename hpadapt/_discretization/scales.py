"""The size of a form's diffusion, advection and reaction in each cell, which is all that local estimates need."""

from dataclasses import dataclass

import numpy as np

from hpadapt._arrays import Floats, Ints
from hpadapt._discretization.boxes import Boxes


@dataclass(frozen=True, eq=False)
class Scales:
    """The size of each kind of term; `diffusion` and `drift` have shape (item, component, direction)."""

    diffusion: Floats
    drift: Floats
    reaction: Floats

    def __getitem__(self, items: Ints | slice) -> "Scales":
        return Scales(self.diffusion[items], self.drift[items], self.reaction[items])

    @property
    def conductivity(self) -> Floats:
        """The geometric mean of the two diffusions, which does not depend on the shape; shape (item, component)."""
        return np.sqrt(self.diffusion).prod(axis=2)

    def on(self, boxes: Boxes) -> "Scales":
        """Return the scales in the coordinates of some boxes."""
        width, area = boxes.width[:, None], boxes.area[:, None]
        across = width[..., ::-1]
        return Scales(
            self.diffusion[boxes.owner] * across / width,
            self.drift[boxes.owner] * across,
            self.reaction[boxes.owner] * area,
        )

    def damped(self, degrees: Ints | int) -> Floats:
        """Return the diffusion that resists a mode above `degrees` as much as diffusion and advection together do."""
        return np.hypot(self.diffusion, self.drift / (2 * degrees)) if self.drift.any() else self.diffusion

    def layer_widths(self) -> Floats:
        """Return the width of an outflow, reaction or shear layer as a part of the item, shape (item, direction)."""
        sheared = np.sqrt(self.diffusion) * np.sqrt(self.reaction[..., None] + self.drift[..., ::-1])
        return (self.diffusion / np.maximum(self.drift, sheared).clip(min=1e-9 * self.diffusion)).min(axis=1)

    def compliance(self, along_x: Floats, along_y: Floats, degrees: Ints | int) -> Floats:
        """Return the energy of the response to a unit load, for modes with these squared wave numbers.

        The wave numbers broadcast to the result's shape, (item, component, a, b).
        """

        def stiffness(diffusion: Floats) -> Floats:
            x, y = diffusion[..., 0, None, None], diffusion[..., 1, None, None]
            return (x * along_x + self.reaction[..., None, None]) + y * along_y

        return 1 / stiffness(self.damped(degrees))
