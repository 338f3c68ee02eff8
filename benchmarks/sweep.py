"""The throughput of a sweep on one worker and on two. Run it on two idle cores.

python benchmarks/sweep.py [CASES]
"""

import sys
import time
from importlib.util import find_spec

import hpadapt as hp


def case(reaction: float) -> hp.Result:
    """Solve on the L-shaped domain, whose corner takes a few thousand unknowns."""
    mesh = hp.Mesh.from_polygon([(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)])
    return hp.solve(hp.Problem(reaction=reaction, source=2, boundary=[hp.Dirichlet(0)]), mesh, tol=1e-6)


def throughput(cases: int, **where: object) -> float:
    """Return the cases per second of a whole sweep, with the start of local workers."""
    started = time.perf_counter()
    rows = hp.sweep(case, {"reaction": [1 + k / cases for k in range(cases)]}, **where)
    assert all(row["status"] == "converged" for row in rows), rows
    return cases / (time.perf_counter() - started)


def on_dask(cases: int, workers: int) -> float:
    """Return the throughput of a running cluster on loopback."""
    from distributed import LocalCluster

    with LocalCluster(n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        throughput(2 * workers, scheduler=cluster.scheduler_address)  # the workers import hpadapt
        return throughput(cases, scheduler=cluster.scheduler_address)


def main(cases: int = 60) -> None:
    """Print a table."""
    ways = {"local processes": lambda workers: throughput(cases, workers=workers)}
    if find_spec("distributed"):
        ways["Dask"] = lambda workers: on_dask(cases, workers)
    print("| workers | one, cases/s | two, cases/s | ratio |\n|---|---|---|---|")
    for name, measure in ways.items():
        one, two = measure(1), measure(2)
        print(f"| {name} | {one:.2f} | {two:.2f} | {two / one:.2f} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
