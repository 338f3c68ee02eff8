"""An American put on one asset, and its exercise boundary. x is the asset's price, and t the time to expiry.

python examples/time/american_put.py [FOLDER]    # writes american_put.png
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import hpadapt as hp

STRIKE = 100
MESH = hp.Mesh.interval(0, 4 * STRIKE, 4)


def put(rate=0.05, volatility=0.2, maturity=1.0, save=()):
    """Return the Black-Scholes equation in divergence form, with the payoff as its obstacle."""
    return hp.Problem(
        define={"r": rate, "sigma": volatility, "payoff": f"max({STRIKE} - x, 0)"},
        diffusion="sigma**2*x**2/2",
        advection=["(sigma**2 - r)*x"],
        reaction="r",
        boundary=[hp.Dirichlet(0, on="right")],
        obstacle={"lower": "payoff"},
        time={"end": maturity, "initial": "payoff", "save": save},
    )


def main(folder=".", tol=1e-5, saves=12):
    """Return the price at the money, and the price below which to exercise at each saved time."""
    figure, x, boundary = Figure(figsize=(10, 3.4), layout="constrained"), np.linspace(60, 140, 300), {0.0: STRIKE}
    left, right = figure.subplots(1, 2)
    for step in hp.adapt(put(save=list((np.arange(1, saves) / saves) ** 2)), MESH, tol=tol):
        boundary[step.time] = step.solution.contact.boundary.geoms[0].x
        left.plot(x, step.solution(x), color="C0", alpha=0.2 + 0.8 * step.time, linewidth=1)
    left.plot(x, np.maximum(STRIKE - x, 0), "k--", linewidth=1)
    left.set(xlabel="asset price", ylabel="value of the put")
    right.plot(list(boundary), list(boundary.values()), "o-", markersize=3)
    right.set(xlabel="time to expiry", ylabel="exercise boundary")
    figure.savefig(Path(folder, "american_put.png"), dpi=70)
    return float(step.solution(STRIKE)), boundary


if __name__ == "__main__":
    price, boundary = main(*sys.argv[1:2])
    print(f"price {price:.5f}; exercise below {boundary[1.0]:.2f}")
