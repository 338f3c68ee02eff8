"""The cost of an eigenvalue, of elasticity and of Newton's method on the L-shape, beside that of Laplace's equation.

With `--pictures`, draw the figures of the manual instead.
"""

import argparse
import runpy
import time

from common import ROOT, nist, table
from matplotlib.figure import Figure
from PIL import Image

import hpadapt as hp
from hpadapt._io.problem_file import read_problem

EXAMPLES = ROOT / "examples" / "physics"
FIRST_EIGENVALUE = 9.6397238440219410527  # Fox, Henrici and Moler (1967); Trefethen and Betcke (2006)


def solid(poisson):
    """Return the problem of NIST 3, whose exponent is that of the L-shape's corner, with the angle of that shape."""
    overrides = ["define.angle=mod(atan2(y, x) + pi/4, 2*pi) - pi/4", f"define.nu={poisson}", "quantities={}"]
    return read_problem(EXAMPLES / "nist3.toml", overrides)[0]


def cases():
    """Return the mesh, and the name, problem and tolerance of each run."""
    laplace, mesh, _ = nist(2)
    scalar = {"define": laplace.define, "boundary": laplace.boundary}
    return mesh, [
        ("Laplace's equation", hp.Problem(**scalar), 1e-6),
        ("first eigenvalue", hp.Problem(boundary=[hp.Dirichlet(0)], eigen={"count": 1}), 1e-10),
        ("elasticity", solid(0.3), 1e-6),
        ("elasticity, Poisson's ratio 0.4999", solid(0.4999), 1e-6),
        ("diffusion exp(u)", hp.Problem(diffusion="exp(u)", **scalar), 1e-6),
    ]


def measure(repeats):
    """Print the least processor time of each case. The cases take turns, so that a busy machine slows all alike."""
    mesh, runs = cases()
    seconds, results = {}, {}
    for name, problem, tol in runs * repeats:
        started = time.process_time()
        results[name] = hp.solve(problem, mesh, tol=tol)
        seconds[name] = min(seconds.get(name, float("inf")), time.process_time() - started)
    unit = seconds[runs[0][0]]
    rows = [
        [
            name,
            f"{tol:g}",
            results[name].status,
            results[name].unknowns,
            f"{seconds[name]:.2f}",
            f"{seconds[name] / unit:.1f}",
        ]
        for name, _, tol in runs
    ]
    print(table(["problem", "tolerance", "status", "unknowns", "seconds", "ratio"], rows))
    print(f"true error of the eigenvalue: {results['first eigenvalue'].eigenvalues[0] / FIRST_EIGENVALUE - 1:.1e}")


def draw():
    folder = ROOT / "docs" / "pictures"
    for name, size, rows in ("plate_with_hole", (9, 2.6), 1), ("nist3", (9, 3.7), 1), ("radiating_fin", (7, 4.6), 2):
        problem, mesh, settings = read_problem(EXAMPLES / f"{name}.toml")
        result, figure = hp.solve(problem, mesh, **settings), Figure(figsize=size, layout="constrained")
        for picture, ax in zip(("solution", "mesh"), figure.subplots(rows, 2 // rows), strict=True):
            result.plot(picture, ax)
        figure.savefig(folder / f"{name}.png", dpi=85)
    runpy.run_path(str(EXAMPLES / "drums.py"))["main"](output=folder / "drums.png")
    for name in "plate_with_hole", "nist3", "radiating_fin", "drums":  # a palette makes the files a third the size
        Image.open(folder / f"{name}.png").convert("RGB").quantize().save(folder / f"{name}.png", optimize=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--pictures", action="store_true")
    arguments = parser.parse_args()
    if arguments.pictures:
        draw()
    else:
        measure(arguments.repeats)
