"""Example 4.1 of Djeridi (2021): an American put on the dearer of two assets, with a penalty and implicit Euler.

The thesis gives no maturity; here it is one year. x and y are the assets' prices, and t is the time to expiry.

python examples/time/two_assets.py [FOLDER]    # writes two_assets.png
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import hpadapt as hp

PRICES = [0, 50, 100, 200, 300]


def put(method):
    """The equation degenerates on the axes, and so needs no condition there."""
    return hp.Problem(
        define={"r": 0.05, "dividend": 0.015, "sigma": 0.5, "payoff": "max(100 - max(x, y), 0)"},
        diffusion=[["(sigma*x)**2/2", 0], [0, "(sigma*y)**2/2"]],
        advection=["(sigma**2 - r + dividend)*x", "(sigma**2 - r + dividend)*y"],
        reaction="r",
        boundary=[hp.Dirichlet("payoff", on=["right", "top"])],
        obstacle={"lower": "payoff", "penalty": 1e-2},
        time={"end": 1, "initial": "payoff", "method": method},
    )


def main(folder=".", tol=1e-2, method="euler"):
    result = hp.solve(put(method), hp.Mesh.grid(PRICES, PRICES), tol=tol)
    figure = Figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    result.plot("solution", left).set_title("value, and the edge of the exercise region")
    result.plot("mesh", right)
    for line in result.contact.boundary.geoms:
        left.plot(*line.xy, color="red", linewidth=1)
    figure.savefig(Path(folder, "two_assets.png"), dpi=70)
    return result


if __name__ == "__main__":
    result = main(*sys.argv[1:2])
    print(f"{result}; price at (100, 100): {result.solution(100, 100):.3f}")
