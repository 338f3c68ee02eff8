"""What a second core gains, on small and large runs: `python benchmarks/cores.py`. The runs take turns."""

import os
import statistics

from common import nist, table

import hpadapt as hp

WAVY = hp.Problem(diffusion="1.1 + sin(30*x*y)", source="sin(9*x)", boundary=[hp.Dirichlet(0)])
SMOOTH = hp.Problem(diffusion="1 + x*y", source="sin(9*x)", boundary=[hp.Dirichlet(0)])
RUNS = {
    "corner": (15, *nist(2)[:2], {"tol": 1e-8}),
    "layer": (9, *nist(6)[:2], {"tol": 1e-8}),
    "steep front": (9, *nist(9, ["define.steepness=1000"])[:2], {"tol": 1e-8}),
    "varying diffusion, 64 x 64 cells of degree 8": (3, SMOOTH, hp.Mesh.rectangle(0, 0, 1, 1, 64), {"degree": 8}),
    "wavy diffusion on a disc": (3, WAVY, hp.Mesh.circle(0, 0, 1.5), {"tol": 1e-5}),
}


def main():
    rows = []
    for name, (repeats, problem, mesh, settings) in RUNS.items():
        seconds = {"1": [], "2": []}
        for _ in range(repeats):
            for threads, times in seconds.items():
                os.environ["OMP_NUM_THREADS"] = threads
                result = hp.solve(problem, mesh, **settings)
                times.append(result.seconds)
                unknowns = result.unknowns
                del result
        one, two = map(statistics.median, seconds.values())
        rows.append([name, f"{unknowns:,}", f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}"])
    print(table(["problem", "unknowns", "one thread, s", "two threads, s", "speed-up"], rows))


if __name__ == "__main__":
    main()
