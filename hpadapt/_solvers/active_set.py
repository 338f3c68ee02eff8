"""Linear systems with bounds on their unknowns, by the primal-dual active set method.

This is a semismooth Newton method (Hintermüller, Ito and Kunisch 2002). With a penalty it is the iteration of Djeridi
(2021), chapter 4, whose penalty term is integrated by the Gauss-Lobatto rule.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse import csr_array, diags_array

from hpadapt._arrays import EPS, Bools, Floats
from hpadapt._discretization.assembly import Assembly, NodalAssembly
from hpadapt._discretization.data import Data
from hpadapt._discretization.direct import Solver, factorize
from hpadapt._discretization.space import Space
from hpadapt._errors import InputError
from hpadapt._solvers.memory import require_memory
from hpadapt._solvers.method import Stop

_MOST_ITERATIONS = 500


def assembled(data: Data, space: Space, nodal: bool) -> Assembly:
    """Return the unknowns of a space, unless its matrices and their factors would not fit in memory."""
    sizes = (space.degrees + 1.0).prod(axis=1)
    require_memory(float(sizes @ (2000 + 130 * np.where(data.form.uniform & (not nodal), 25, sizes))))
    return (NodalAssembly if nodal else Assembly)(data, space)


class Pinned:
    """A matrix with the rows and columns of some unknowns taken out. It keeps its last factorisation."""

    def __init__(self, matrix: csr_array, symmetric: bool) -> None:
        self.matrix, self.symmetric = matrix, symmetric
        self._held: Bools | None = None
        self._solve: Solver

    def solve(self, load: Floats, values: Floats, held: Bools) -> Floats:
        """Return the solution whose unknowns `held` are those of `values`."""
        if self._held is None or (held != self._held).any():
            self._held, self._solve = held, factorize(_without(self.matrix, held), self.symmetric)
        solution = np.where(held, values, 0)
        solution[~held] = self._solve((load - self.matrix @ solution)[~held])
        return solution


def _without(matrix: csr_array, held: Bools) -> csr_array:
    kept = np.repeat(~held, np.diff(matrix.indptr)) & ~held[matrix.indices]
    pointers = np.r_[0, np.cumsum(kept)][matrix.indptr[np.r_[~held, True]]].astype(np.int32)
    number = (np.cumsum(~held) - 1).astype(np.int32)
    return csr_array((matrix.data[kept], number[matrix.indices[kept]], pointers), shape=(len(pointers) - 1,) * 2)


@dataclass(frozen=True, eq=False)
class Constraint:
    """`signs*(u - heights) >= 0` at the local nodes; shapes (bound, 1) and (bound, local).

    slack
        The error, in the matrix's own norm, for which no further iteration is spent.
    floating
        Whether the matrix is singular unless something touches.
    """

    assembly: NodalAssembly
    signs: Floats
    heights: Floats
    penalty: float
    slack: float
    floating: bool = False


@dataclass(frozen=True, eq=False)
class Touch:
    """A solution, the local nodes that touch, shape (bound, local), and the obstacles' load on each unknown.

    diagonal
        That of the matrix.
    response
        The change in the solution due to a further load, while the same nodes touch.
    """

    vector: Floats
    active: Bools
    reactions: Floats
    diagonal: Floats
    iterations: int
    response: Solver


def solve_bounded(system: Pinned, load: Floats, values: Floats, constraint: Constraint, active: Bools) -> Touch:
    """Solve from a guess of the nodes that touch. `values` holds the Dirichlet values."""
    assembly, diagonal = constraint.assembly, abs(system.matrix.diagonal())
    attempt = _pressed if constraint.penalty else _stuck
    if not constraint.penalty:  # a slave's nodes follow its master's, so bounds on them would be redundant
        active = active[:, assembly.pick] & ~assembly.fixed
    seen, random = set(), np.random.default_rng(0)
    for iteration in range(1, _MOST_ITERATIONS + 1):
        if constraint.floating and not active.any():
            raise InputError(
                "nothing holds the solution on the obstacle, so its level is not fixed; give the problem a Dirichlet "
                "or Robin condition, or a reaction"
            )
        vector, reactions, wrong, response = attempt(system, load, values, constraint, active, diagonal)
        if wrong.sum() <= constraint.slack**2 + (30 * EPS) ** 2 * (diagonal @ vector**2):
            local = active if constraint.penalty else _local(assembly, active)
            return Touch(vector, local, reactions, diagonal, iteration, response)
        # Without a maximum principle the iteration can cycle. Making only some of the changes breaks that.
        key, flips = hash(active.tobytes()), wrong > 1e-8 * wrong.max()
        if key in seen:
            flips &= (random.random(wrong.shape) < 0.5) | (wrong == wrong.max())
        seen.add(key)
        active = active ^ flips
    raise Stop("stalled", "the contact set does not settle; check that the reaction is not too negative")


def _stuck(
    system: Pinned, load: Floats, values: Floats, constraint: Constraint, active: Bools, diagonal: Floats
) -> tuple[Floats, Floats, Floats, Solver]:
    """Hold the active unknowns on the obstacle. Return the parts of `Touch`, with the energy of each fault third."""
    assembly, signs = constraint.assembly, constraint.signs
    heights, touching = constraint.heights[:, assembly.pick], active.any(axis=0)
    values = np.where(touching, np.where(active[0], heights[0], heights[-1]), values)
    held = assembly.fixed | touching
    vector = system.solve(load, values, held)
    reactions = (system.matrix @ vector - load) * touching
    pulls, overlaps = np.minimum(signs * reactions, 0), np.minimum(signs * (vector - heights), 0)
    wrong = np.where(active, pulls**2 / diagonal, overlaps**2 * diagonal * ~held)
    return vector, reactions, wrong, partial(system.solve, values=0 * load, held=held)


def _pressed(
    system: Pinned, load: Floats, values: Floats, constraint: Constraint, active: Bools, diagonal: Floats
) -> tuple[Floats, Floats, Floats, Solver]:
    """Put a spring on each active node; return as `_stuck` does."""
    assembly, heights = constraint.assembly, constraint.heights
    stiffness, own = assembly.weights / constraint.penalty, abs(assembly.spread) @ diagonal
    # Stiff springs on a slave's nodes would lock its master, so they move to the master's nodes.
    moved = stiffness * ((assembly.own < 0) & (stiffness > 3 * own))
    stiffness -= moved
    stiffness[assembly.pick] += np.maximum(assembly.gather @ moved, -0.9 * stiffness[assembly.pick])
    springs = assembly.gather @ diags_array((stiffness * active).sum(axis=0)) @ assembly.spread
    pushed = load + assembly.gather @ (stiffness * active * heights).sum(axis=0)
    sprung = Pinned(system.matrix + springs, system.symmetric)
    vector = sprung.solve(pushed, values, assembly.fixed)
    gaps = heights - assembly.spread @ vector
    forces = stiffness * gaps * (abs(gaps) > 4 * EPS * abs(heights))
    wrong = (constraint.signs * gaps > 0) != active
    reactions = assembly.gather @ (forces * active).sum(axis=0)
    wrong = wrong * forces**2 * own / (own + stiffness * ~active) ** 2
    return vector, reactions, wrong, partial(sprung.solve, values=0 * load, held=assembly.fixed)


def _local(assembly: Assembly, active: Bools) -> Bools:
    return (assembly.spread @ active.T.astype(float)).T > 0.5
