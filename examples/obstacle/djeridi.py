"""Examples 4.2 to 4.4 of Djeridi (2021): the penalised obstacle problem on the unit square, with delta = 0.01.

python examples/obstacle/djeridi.py [FOLDER]    # prints the tables, and writes djeridi.png
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.polynomial import legendre

import hpadapt as hp

SMOOTH = "x*y*sin(pi*x)*cos(pi*y/2)"
DATA = {
    "4.2": {"source": "manufactured", "exact": SMOOTH, "lower": SMOOTH},
    "4.3": {"source": "-16*x*y*(1 - x)*(1 - y)", "lower": "-0.008*(1 + 2*x + 2*y)"},
    "4.4": {"source": 10, "lower": "abs(x - 0.5) + abs(y - 0.5) - 0.3"},
}


def problem(name):
    data = dict(DATA[name])
    return hp.Problem(boundary=[hp.Dirichlet(0)], obstacle={"lower": data.pop("lower"), "penalty": 1e-2}, **data)


def uniform(name, cells, degree, **settings):
    """Return the one step on a uniform mesh."""
    mesh = hp.Mesh.rectangle(0, 0, 1, 1, cells=cells)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        (step,) = hp.adapt(problem(name), mesh, degree=degree, max_steps=1, tol=1e-13, **settings)
    return step


def distance_to_interpolant(cells, degree):
    """Return the H1 distance of example 4.2 from the Gauss-Lobatto interpolant, which has the rates of Table 4.1."""
    nodes = np.r_[-1, legendre.Legendre.basis(degree).deriv().roots(), 1]
    along = (np.arange(cells)[:, None] + (nodes + 1) / 2) / cells
    x, y = along[:, None, :, None], along[None, :, None]
    gaps = uniform("4.2", cells, degree).solution(x, y) - x * y * np.sin(np.pi * x) * np.cos(np.pi * y / 2)
    points, weights = legendre.leggauss(degree + 1)
    to_series = np.linalg.inv(legendre.legvander(nodes, degree))
    values = legendre.legvander(points, degree) @ to_series / (2 * cells) ** 0.5
    slopes = legendre.legvander(points, degree - 1) @ legendre.legder(to_series) * (2 * cells) ** 0.5
    parts = (values, values), (slopes, values), (values, slopes)
    return float(np.sqrt(sum((weights @ (a @ gaps @ b.T) ** 2 @ weights).sum() for a, b in parts)))


def indicator(name, cells, degree):
    """Return the thesis's indicator for alpha = 0, relative to the solution's norm."""
    return float(np.linalg.norm(uniform(name, cells, degree, estimator="bernardi", alpha=0).indicators))


def draw(results, path):
    figure = Figure(figsize=(11, 6), layout="constrained")
    for (top, bottom), (name, result) in zip(figure.subplots(2, 3).T, results.items(), strict=True):
        result.plot("solution", top).set_title(f"example {name}")
        result.plot("mesh", bottom)
        for line in result.contact.boundary.geoms:
            top.plot(*line.xy, color="red", linewidth=1)
    figure.savefig(path, dpi=70)


def main(folder=".", degrees=(2, 4, 8, 10), counts=(1, 2, 4, 8), tol=1e-4):
    """Return the tables by example, degree and number of cells a side, and the adaptive results."""
    tables = {"4.2": {n: [distance_to_interpolant(cells, n) for cells in counts] for n in degrees}}
    tables |= {name: {n: [indicator(name, cells, n) for cells in counts] for n in degrees} for name in ("4.3", "4.4")}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hp.InputWarning)  # the obstacle of 4.4 lies above the boundary data
        results = {name: hp.solve(problem(name), hp.Mesh.rectangle(0, 0, 1, 1), tol=tol) for name in DATA}
    draw(results, Path(folder, "djeridi.png"))
    return tables, results


if __name__ == "__main__":
    tables, results = main(*sys.argv[1:2])
    for name, table in tables.items():
        print(f"example {name}: {results[name]}")
        for degree, row in table.items():
            print(f"  N = {degree:2}", *(f"{value:.2e}" for value in row))
