"""The hemisphere obstacle against uniform refinement, and the time of an American put against the L-shape's.

python benchmarks/obstacle.py
"""

import runpy
import time

from common import ROOT, table

# isort: split
import numpy as np
from numpy.polynomial.legendre import leggauss, legvander

import hpadapt as hp
from hpadapt._io.problem_file import read_problem

EDGE = 0.6979651482233736
PULL = EDGE**2 / np.sqrt(1 - EDGE**2)


def least_error(cells, degree, count=64):
    """Return a lower bound on the hemisphere's absolute error with `cells` a side, whatever the solver.

    It is the distance of the exact gradient from the discontinuous polynomials, in the cells on the free boundary.
    """
    size, (points, weights) = 4 / cells, leggauss(count)
    middles = -2 + size * (np.arange(cells) + 0.5)
    i, j = np.nonzero(abs(np.hypot(middles[:, None], middles) - EDGE) < size)
    x, y = middles[i, None, None] + size / 2 * points[:, None], middles[j, None, None] + size / 2 * points
    squares = x**2 + y**2
    slope = -x * np.where(squares < EDGE**2, (1 - np.minimum(squares, EDGE**2)) ** -0.5, PULL / squares)
    modes = (legvander(points, degree) * np.sqrt(np.arange(degree + 1) + 0.5)).T * np.sqrt(weights)
    slope = slope * np.sqrt(np.outer(weights, weights)) * size / 2
    rest = slope - modes[:-1].T @ (modes[:-1] @ slope @ modes.T) @ modes
    return float(np.sqrt(2 * (rest**2).sum()))  # the other derivative's is the same, by symmetry


def least_unknowns(degree, error):
    """Return the unknowns of the coarsest uniform mesh, to 2 %, that `least_error` does not rule out."""
    cells = 2
    while least_error(cells, degree) > error:
        cells += 1 + cells // 100
    return (cells * degree - 1) ** 2


def timed(problem, mesh, tol, repeats=1):
    """Return a result and its least processor time."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = hp.solve(problem, mesh, tol=tol)
        seconds.append(time.process_time() - start)
    return result, min(seconds)


def hemisphere(tol=1e-4):
    problem, mesh, _ = read_problem(ROOT / "examples" / "obstacle" / "hemisphere.toml", [])
    result, seconds = timed(problem, mesh, tol)
    norm = np.sqrt(result.solution.integral("u_x**2 + u_y**2"))
    rows = [[f"adaptive: error {result.true_error:.1e}, {seconds:.1f} s", result.unknowns, 1]]
    for degree in 2, 3, 4, 6, 8, 12, 16:
        unknowns = least_unknowns(degree, tol * norm)
        rows.append([f"uniform, degree {degree}: at least", unknowns, f"{unknowns / result.unknowns:.0f}"])
    return table([f"hemisphere at {tol:g}", "unknowns", "ratio"], rows)


def put():
    example = runpy.run_path(str(ROOT / "examples" / "time" / "american_put.py"))
    corner = hp.Problem(boundary=[hp.Dirichlet("hypot(x, y)**(2/3) * sin(mod(atan2(y, x), 2*pi)/1.5)")])
    l_shape = hp.Mesh.from_polygon([(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)])
    unit = timed(corner, l_shape, 1e-8, repeats=20)[1]
    rows = [["L-shape at 1e-08", "", "", "", f"{unit:.2f}", 1]]
    for tol in 1e-3, 1e-4, 1e-5:
        result, seconds = timed(example["put"](), example["MESH"], tol, repeats=6)
        price, edge = f"{result.solution(100):.6f}", f"{result.contact.boundary.geoms[0].x:.3f}"
        rows.append([f"put at {tol:.0e}", price, edge, len(result.history), f"{seconds:.2f}", f"{seconds / unit:.1f}"])
    return table(["run", "price", "exercise boundary", "time steps", "seconds", "L-shapes"], rows)


if __name__ == "__main__":
    print(hemisphere(), put(), sep="\n")
