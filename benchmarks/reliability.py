"""Solve random problems to random tolerances, and count the runs that say `converged` with a larger true error.

python benchmarks/reliability.py [RUNS [FIRST_SEED]]
"""

import sys
import warnings

import numpy as np
from random_problems import random_mesh, random_problem

import hpadapt as hp


def run(seed):
    """Return the tolerance and the result of one random run. Every fourth has advection, and so no bound."""
    rng = np.random.default_rng(seed)
    problem = random_problem(rng, advection=seed % 4 == 3)
    mesh = random_mesh(rng, int(rng.integers(10)), (2, 4), rng.choice([0, 1]), rng.random() < 0.3)
    tol = 10 ** rng.uniform(-7, -1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hp.AccuracyWarning)
        return tol, hp.solve(problem, mesh, tol=tol, max_unknowns=200_000)


def main(runs=240, first=0):
    false, missed, ratios = 0, 0, {"bound": [], "estimate": []}
    for seed in range(first, first + runs):
        tol, result = run(seed)
        ratio = result.error_estimate / result.true_error
        print(
            f"{seed:4} tol {tol:.1e} {result!r} {len(result.history)} steps {result.seconds:.2f} s, {ratio:.2f} of true"
        )
        missed += result.status != "converged"
        false += result.status == "converged" and result.true_error > tol
        ratios["estimate" if result.error_bound is None else "bound"].append(ratio)
    print(f"\n{runs} runs: {false} converged with a true error above the tolerance, {missed} did not converge")
    for kind, values in ratios.items():
        low, median, most, high = np.quantile(values or [np.nan], [0, 0.5, 0.9, 1])
        spread = f"{low:.2f} to {high:.2f}, median {median:.2f}, 90 % below {most:.2f}"
        print(f"{kind} / true error, {len(values)} runs: {spread}")
    return false


if __name__ == "__main__":
    sys.exit(bool(main(*map(int, sys.argv[1:]))))
