"""A torch crosses a plate that cools quickly. The mesh is refined around it, and coarsened where it has been.

python examples/time/moving_source.py [FOLDER]    # writes moving_source.png
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import hpadapt as hp


def main(folder=".", tol=1e-3, sharpness=1000):
    problem = hp.Problem(
        diffusion=0.02,
        reaction=5,
        source=f"100*exp(-{sharpness}*((x - 0.15 - 0.7*t)**2 + (y - 0.2 - 0.6*t**2)**2))",
        time={"end": 1, "initial": 0, "save": [0.1, 0.55]},
    )
    steps = list(hp.adapt(problem, hp.Mesh.rectangle(0, 0, 1, 1), tol=tol))
    figure = Figure(figsize=(11, 6), layout="constrained")
    for (top, bottom), step in zip(figure.subplots(2, 3).T, steps, strict=True):
        hp.plot(step, "solution", top).set_title(f"t = {step.time:g}")
        hp.plot(step, "mesh", bottom)
    figure.savefig(Path(folder, "moving_source.png"), dpi=70)
    return steps


if __name__ == "__main__":
    for step in main(*sys.argv[1:2]):
        print(f"t = {step.time:g}: {step.unknowns} unknowns, error about {step.error_estimate:.1e}")
