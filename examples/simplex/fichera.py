"""A cube with one octant removed, heated evenly and held at zero: singular along three edges and at their corner.

The mesh is a `meshio.Mesh` here; a Gmsh file of tetrahedra goes to `hp.read_mesh` in the same way.
Things to try: `degree=1`, and a slice of fichera.vtu in ParaView, coloured by `level`.
"""

from itertools import permutations, product

import meshio
import numpy as np

import hpadapt as hp


def fichera_mesh() -> hp.Mesh:
    """Return six tetrahedra in each of seven octants, all with a vertex at the origin."""
    paths = np.array([np.tri(4, 3, -1)[:, order] for order in permutations(range(3))])
    corners = np.concatenate([paths * signs for signs in product((-1, 1), repeat=3) if signs != (1, 1, 1)])
    points, numbers = np.unique(corners.reshape(-1, 3) + 0.0, axis=0, return_inverse=True)
    return hp.read_mesh(meshio.Mesh(points, [("tetra", numbers.reshape(-1, 4))]))


def main(tol: float = 3e-2, output: str = "fichera.vtu") -> hp.Result:
    problem = hp.Problem(source=1, boundary=[hp.Dirichlet(0)], quantities={"outflow": {"flux": "all"}})
    result = hp.solve(problem, fichera_mesh(), method="simplex", degree=2, tol=tol)
    result.write(output)
    return result


if __name__ == "__main__":
    result = main()
    print(result, result.quantities, "u at (-0.5, -0.5, -0.5):", result.solution(-0.5, -0.5, -0.5))
