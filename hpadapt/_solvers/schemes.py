"""Singly diagonally implicit Runge-Kutta methods. All are L-stable, and their last stage is the new solution."""

from dataclasses import dataclass

import numpy as np

from hpadapt._arrays import Floats


@dataclass(frozen=True, eq=False)
class Scheme:
    """A Butcher matrix, shape (stage, stage), and the weights of an embedded solution.

    local_order
        The power of the step in the difference of the two solutions.
    allowance
        By what factor that difference, the error of the worse solution, may exceed the error aimed for.
    """

    matrix: Floats
    embedded: Floats
    order: int
    local_order: int
    allowance: float = 2

    @property
    def gamma(self) -> float:
        return float(self.matrix[0, 0])


# Two steps of implicit Euler (Djeridi 2021, section 4.1); their slopes' difference is their error.
EULER = Scheme(np.array([[0.5, 0], [0.5, 0.5]]), np.array([1.0, 0.0]), 1, 2)

# Alexander (1977). A free boundary allows no higher order.
_GAMMA = 1 - np.sqrt(0.5)
SECOND = Scheme(np.array([[_GAMMA, 0], [1 - _GAMMA, _GAMMA]]), np.array([1.0, 0.0]), 2, 2, 3)

# Hairer and Wanner (1996).
FOURTH = Scheme(
    np.array(
        [
            [1 / 4, 0, 0, 0, 0],
            [1 / 2, 1 / 4, 0, 0, 0],
            [17 / 50, -1 / 25, 1 / 4, 0, 0],
            [371 / 1360, -137 / 2720, 15 / 544, 1 / 4, 0],
            [25 / 24, -49 / 48, 125 / 16, -85 / 12, 1 / 4],
        ]
    ),
    np.array([59 / 48, -17 / 96, 225 / 32, -85 / 12, 0]),
    4,
    4,
)
