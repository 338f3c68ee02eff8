"""Draw the free boundaries of the two problem files here, and the meshes that follow them.

python examples/obstacle/free_boundaries.py [FOLDER]    # writes free_boundaries.png
"""

import sys
import tomllib
from pathlib import Path

from matplotlib.figure import Figure

import hpadapt as hp


def read(name):
    """Return the problem and the mesh of a file beside this one."""
    tables = tomllib.loads(Path(__file__).with_name(f"{name}.toml").read_text())
    keys = {key: tables.get(key) for key in ("define", "obstacle", "quantities")} | tables.get("equation", {})
    boundary = [hp.Dirichlet(entry["dirichlet"]) for entry in tables["boundary"]]
    mesh = hp.Mesh.rectangle(*tables["domain"]["rectangle"], cells=tables["domain"].get("cells", 2))
    return hp.Problem(boundary=boundary, **keys), mesh


def main(folder=".", tol=1e-3):
    results = {name: hp.solve(*read(name), tol=tol) for name in ("hemisphere", "plastic_torsion")}
    figure = Figure(figsize=(11, 6), layout="constrained")
    for (top, bottom), (name, result) in zip(
        figure.subplots(2, 2, width_ratios=(1, 1.8)).T, results.items(), strict=True
    ):
        result.plot("solution", top).set_title(name.replace("_", " "))
        result.plot("mesh", bottom)
        for line in result.contact.boundary.geoms:
            top.plot(*line.xy, color="red", linewidth=1)
    figure.savefig(Path(folder, "free_boundaries.png"), dpi=70)
    return results


if __name__ == "__main__":
    for name, result in main(*sys.argv[1:2]).items():
        print(f"{name}: {result}, contact area {result.contact.region.area:.4f}, force {result.contact.total:.5f}")
