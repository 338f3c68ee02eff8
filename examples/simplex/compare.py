"""Error against unknowns at the corner of an L: triangles, and quadrilaterals with h only, p only and hp.

A fixed degree k gives at best the slope -k/2, degrees alone give -2/3, and only hp bends ever further down.
Things to try: `degree=4` for the triangles, and a smooth solution, where p only wins.
"""

import warnings

from matplotlib.figure import Figure

import hpadapt as hp

L_SHAPE = [(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)]
DEFINE = {"theta": "atan2(-x - y, y - x) + 3*pi/4", "g": "hypot(x, y)**(2/3) * sin(2*theta/3)"}
SQUARED_ERROR = "(u_x + 2/3*hypot(x, y)**(-1/3)*sin(theta/3))**2 + (u_y - 2/3*hypot(x, y)**(-1/3)*cos(theta/3))**2"
METHODS = {
    "triangles, degree 1": {"method": "simplex", "degree": 1},
    "triangles, degree 2": {"method": "simplex", "degree": 2},
    "h only, degree 2": {"decision": "h", "degree": 2, "marking": "maximum"},
    "p only": {"decision": "p", "degree": 2, "max_degree": 24},
    "hp": {"degree": 2},
}


def errors(settings: dict, most: int, spacing: float) -> list[tuple[int, float]]:
    """Return the unknowns and the true relative error of steps that lie a factor `spacing` apart."""
    problem, curve = hp.Problem(boundary=[hp.Dirichlet("g")], define=DEFINE), []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hp.AccuracyWarning)  # most runs end at `max_unknowns`, as intended
        for step in hp.adapt(problem, hp.Mesh.from_polygon(L_SHAPE), tol=1e-8, max_unknowns=most, **settings):
            u = step.solution
            if step.unknowns > spacing * (curve[-1][0] if curve else 0):
                curve.append((step.unknowns, (u.integral(SQUARED_ERROR) / u.integral("u_x**2 + u_y**2")) ** 0.5))
    return curve


def main(most: int = 12_000, spacing: float = 1.3, output: str = "compare.png") -> dict[str, list[tuple[int, float]]]:
    curves = {name: errors(settings, most, spacing) for name, settings in METHODS.items()}
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    for (name, curve), marker in zip(curves.items(), "v^sDo", strict=True):
        axes.loglog(*zip(*curve, strict=True), marker=marker, markersize=4, label=name)
    axes.set(xlabel="unknowns", ylabel="true relative error in the energy norm")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(output, dpi=100)
    return curves


if __name__ == "__main__":
    for name, curve in main().items():
        print(f"{name:20} {curve[-1][0]:6} unknowns, error {curve[-1][1]:.1e}")
