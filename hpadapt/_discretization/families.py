"""The three inner products in which element matrices are taken."""

from functools import cache
from typing import Literal

import numpy as np

from hpadapt._arrays import Floats, frozen
from hpadapt._polynomials import values_of_basis

Family = Literal["gauss", "gll", "mixed"]


@cache
def value_table(degree: int, family: Family) -> Floats:
    """Return the Legendre series that stand for the values of the basis, shape (mode, function).

    "gauss" is exact. "gll" gives the mass matrix of the Gauss-Lobatto rule, which errs in the last mode alone.
    "mixed" drops the last two modes. That makes the element a hybridised Raviart-Thomas element of order `degree` - 2,
    whose pressure is the truncated function and whose multipliers are its truncated traces.
    """
    table = values_of_basis(degree + 1).copy()
    if family == "gll":
        table[-1] *= np.sqrt(2 + 1 / degree)
    elif family == "mixed":
        table[-2:] = 0
    return frozen(table)


@cache
def bubbles_from_moments(size: int) -> Floats:
    """Return, by their number, the matrices from the first Legendre coefficients to the bubbles that have them."""
    tables = np.zeros((size - 1, size - 2, size - 2))
    for count in range(1, size - 1):
        tables[count, :count, :count] = np.linalg.inv(value_table(count + 1, "mixed")[:count, 2:])
    return tables
