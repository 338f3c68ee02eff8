"""Print the true error, the estimate, the bound and the unknowns of each scalar NIST problem."""

from common import SHARP, nist, table

import hpadapt as hp

CASES = [
    ("1, analytic", 1, []),
    ("2, corner", 2, []),
    ("4, mild peak", 4, []),
    ("4, sharp peak", 4, SHARP),
    ("5, battery", 5, []),
    ("6, layers of 0.1", 6, ["define.width=0.1"]),
    ("6, layers of 0.001", 6, []),
    ("6, layers of 1e-6", 6, ["define.width=1e-6", "solve.tol=1e-6"]),
    ("7, singular side", 7, []),
    ("8, oscillation", 8, []),
    ("9, mild front", 9, []),
    ("9, steep front", 9, ["define.steepness=1000", "solve.tol=1e-4"]),
    ("10, singular line", 10, []),
    ("11, checkerboard", 11, []),
    ("12, several", 12, []),
]


def main():
    rows = []
    for name, number, overrides in CASES:
        problem, mesh, settings = nist(number, overrides)
        result = hp.solve(problem, mesh, **settings)
        figures = settings["tol"], result.true_error, result.error_estimate, result.error_bound
        shown = ["none" if figure is None else f"{figure:.2e}" for figure in figures]
        rows.append([name, *shown, f"{result.unknowns:,}", len(result.history)])
    print(table(["problem", "tolerance", "true error", "estimate", "bound", "unknowns", "solves"], rows))


if __name__ == "__main__":
    main()
