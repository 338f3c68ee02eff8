"""Measure the constants in Bernardi's theorems against the degree, and compare the ways to choose between h and N.

python examples/bernardi.py [FOLDER]    # writes constants.png and decisions.png
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import hpadapt as hp

SQUARE = hp.Mesh.rectangle(0, 0, 1, 1)
L_SHAPE = hp.Mesh.from_polygon([(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)])
CORNER = "hypot(x, y)**(2/3) * sin((mod(atan2(y, x) + pi/4, 2*pi) - pi/4)/1.5)"
FEATURES = {
    "corner": (CORNER, L_SHAPE),
    "peak": ("exp(-1000*(x - 0.5)**2 - 1000*(y - 0.5)**2)", SQUARE),
    "front": ("atan(20*hypot(x + 0.05, y + 0.05) - 14)", SQUARE),
}
# Theorems 2.8 and 2.9: the powers of N by which the error may exceed the indicator, and the indicator the error.
ALLOWED = {0: (0, 1.5), 0.5: (0.25, 0.5), 1: (1.25, 0)}


def problem_with(exact):
    source = 0 if exact == CORNER else "manufactured"
    return hp.Problem(source=source, boundary=[hp.Dirichlet(exact)], exact=exact)


def effectivity(exact, mesh, **settings):
    """Return the indicator over the true error of one Gauss-Lobatto solve."""
    paper = {"estimator": "bernardi", "quadrature": "gll", "max_degree": 40, "max_steps": 1, "tol": 1e-9}
    (step,) = hp.adapt(problem_with(exact), mesh, **paper, **settings)
    return np.linalg.norm(step.indicators) / step.result.true_error


def constants(degrees):
    """Return the indicator over the true error for each degree, by panel and by curve."""
    line = {
        f"eq. {name}, h = {size:g}": [
            effectivity(f"sin({n / size}*x + 1)", hp.Mesh.interval(0, 3 * size, 3), degree=n, alpha=alpha)
            for n in degrees
        ]
        for name, alpha, size in (("1.14", 1, 1), ("1.14", 1, 1e-3), ("1.20", 0, 1))
    }
    panels = {"1D": line}
    for alpha in ALLOWED:
        panels[alpha] = {
            "wave": [effectivity(f"sin({2 * n}*x)*cos({2 * n}*y)", SQUARE, degree=n, alpha=alpha) for n in degrees],
            "corner": [effectivity(CORNER, L_SHAPE, degree=n, alpha=alpha) for n in degrees],
        }
    return panels


def decisions(tol, max_unknowns):
    """Return (unknowns, error) at each step, by feature and by decision. The indicator is the default one."""
    curves = {}
    for feature, (exact, mesh) in FEATURES.items():
        for decision in "decay", "prediction", "bernardi", "h", "p":
            steps = hp.adapt(problem_with(exact), mesh, tol=tol, max_unknowns=max_unknowns, degree=3, decision=decision)
            curves.setdefault(feature, {})[decision] = [
                (step.unknowns, np.linalg.norm(step.indicators)) for step in steps
            ]
    return curves


def draw_constants(degrees, panels, path):
    figure, n = Figure(figsize=(12, 3.4), layout="constrained"), np.array(degrees)
    for axis, (alpha, curves) in zip(figure.subplots(1, 4, sharey=True), panels.items(), strict=True):
        for label, ratios in curves.items():
            axis.loglog(n, ratios, "o-", label=label, markersize=4)
        if alpha in ALLOWED:
            first, (down, up) = [ratios[0] for ratios in curves.values()], ALLOWED[alpha]
            low, high = min(first) * (n / n[0]) ** -down, max(first) * (n / n[0]) ** up
            axis.fill_between(n, low, high, color="0.9", label="growth allowed")
        axis.set(title=alpha if alpha == "1D" else f"2D, alpha = {alpha}", xlabel="degree N", ylim=(0.1, 40))
        axis.set_xticks(degrees[::2], map(str, degrees[::2]))
        axis.set_xticks([], minor=True)
        axis.legend(fontsize="small")
    figure.axes[0].set_ylabel("indicator / true error")
    figure.savefig(path, dpi=80)


def draw_decisions(curves, path):
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    for axis, (feature, by_decision) in zip(figure.subplots(1, 3, sharey=True), curves.items(), strict=True):
        for decision, points in by_decision.items():
            axis.loglog(*zip(*points, strict=True), ".-", label=decision)
        axis.set(title=feature, xlabel="unknowns")
    figure.axes[0].set_ylabel("relative error, by the default indicator")
    figure.axes[0].legend()
    figure.savefig(path, dpi=80)


def main(folder=".", degrees=(2, 3, 4, 6, 8, 12, 16, 22, 30), tol=1e-7, max_unknowns=20_000):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hp.AccuracyWarning)
        panels, curves = constants(degrees), decisions(tol, max_unknowns)
    draw_constants(degrees, panels, Path(folder, "constants.png"))
    draw_decisions(curves, Path(folder, "decisions.png"))
    return panels, curves


if __name__ == "__main__":
    for feature, by_decision in main(*sys.argv[1:2])[1].items():
        for decision, points in by_decision.items():
            print(
                f"{feature:7}{decision:11}{points[-1][0]:6} unknowns, error {points[-1][1]:.1e}, {len(points)} solves"
            )
