"""One cannot hear the shape of a drum: the two polygons of Gordon, Webb and Wolpert have the same eigenvalues.

Each drum gets one mesh for all of its modes, graded towards the corners at which any of them is singular.
"""

from matplotlib.figure import Figure

import hpadapt as hp

DRUMS = (
    [(-3, 1), (-1, -1), (1, -1), (1, -3), (3, -1), (3, 1), (-1, 1), (-1, 3)],
    [(-3, 1), (1, -3), (1, -1), (3, -1), (1, 1), (-1, 1), (-1, 3), (-3, 3)],
)


def main(count=3, tol=1e-8, output="drums.png"):
    """Draw the modes, and return the eigenvalues of both drums."""
    problem = hp.Problem(boundary=[hp.Dirichlet(0)], eigen={"count": count})
    results = [hp.solve(problem, hp.Mesh.from_polygon(drum), tol=tol) for drum in DRUMS]
    figure = Figure(figsize=(3.2 * count, 5.4), layout="constrained")
    for result, row in zip(results, figure.subplots(2, count, squeeze=False), strict=True):
        for number, (value, ax) in enumerate(zip(result.eigenvalues, row, strict=True), start=1):
            result.plot("solution", ax, field=f"mode_{number}").set_title(f"{value:.8g}")
    figure.savefig(output, dpi=80)
    return [result.eigenvalues for result in results]


if __name__ == "__main__":
    for pair in zip(*main(), strict=True):
        print(*(f"{value:.9f}" for value in pair))
