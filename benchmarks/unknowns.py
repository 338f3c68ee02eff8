"""Print the unknowns at which the true error crosses each level, beside the counts published for Hermes.

The error is in the full H1 norm, as Hermes reports it. Runs are made to a ladder of tolerances, and an entry is the
smallest one whose true error is at or below the level. Hermes' counts are those of its best hp run in the repository
hpfem/hermes-examples (commit 03231aa0), taken the same way; except for the corner they rest on its own error estimate.
"""

import numpy as np
from common import nist, table

import hpadapt as hp

HERMES = [
    ("2, corner", 2, [], {1e-2: 157, 1e-4: 1410, 1e-6: 4676}),
    ("1, analytic", 1, [], {1e-2: 169, 1e-3: 561, 1e-4: 769, 1e-5: 1721}),
    ("4, mild peak", 4, [], {1e-2: 385, 1e-3: 589, 1e-4: 1193, 1e-5: 1721}),
    ("6, layers of 0.1", 6, ["define.width=0.1"], {1e-2: 129, 1e-3: 196, 1e-4: 361, 1e-5: 511}),
]


def h1_error(solution, exact):
    formulas = exact, exact.derivative("x"), exact.derivative("y")

    def squares(x, y, *own):
        return sum((formula(x=x, y=y) - part) ** 2 for formula, part in zip(formulas, own, strict=True))

    error = solution.integral(lambda x, y, u, u_x, u_y: squares(x, y, u, u_x, u_y))
    return np.sqrt(error / solution.integral("u**2 + u_x**2 + u_y**2"))


def main():
    rows = []
    for name, number, overrides, published in HERMES:
        problem, mesh, _ = nist(number, overrides)
        for level, count in published.items():
            results = [hp.solve(problem, mesh, tol=level * factor) for factor in (4, 2.8, 2, 1.7, 1.4, 1.2, 1)]
            results.sort(key=lambda result: result.unknowns)
            own = next(result.unknowns for result in results if h1_error(result.solution, problem.exact) <= level)
            rows.append([name, f"{level:.0e}", own, count, f"{own / count:.2f}"])
    print(table(["problem", "error", "hpadapt", "Hermes", "ratio"], rows))


if __name__ == "__main__":
    main()
