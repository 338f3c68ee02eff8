"""The simplex method's speed beside plain scikit-fem, and its memory in 3D.

    python benchmarks/simplex.py lshape PEERS   # PEERS is the folder with skfem_peer.py and common.py
    python benchmarks/simplex.py fichera

Times are those of the process, on one thread. They leave out imports and the measurement of the true error.
"""

import argparse
import importlib
import resource
import runpy
import sys
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

import hpadapt as hp

EXAMPLES = Path(__file__).parents[1] / "examples" / "simplex"


def timed(problem: hp.Problem, mesh: hp.Mesh, tol: float) -> tuple[hp.Result, float]:
    """Return the result of degree 2, and the seconds up to its verification."""
    start = time.process_time()
    result = hp.solve(problem, mesh, method="simplex", degree=2, tol=tol)
    return result, time.process_time() - start


def true_error(result: hp.Result, exact: str, define: object) -> float:
    return result.solution._true_error(hp.Problem(exact=exact, define=define).exact)


def peer_run(folder: Path, tol: float) -> tuple[int, float, float]:
    """Return the peer's unknowns, true error and seconds at the first step that meets `tol`."""
    sys.dont_write_bytecode = True
    sys.path.insert(0, str(folder))
    common, peer = map(importlib.import_module, ("common", "skfem_peer"))
    seconds, steps = 0.0, peer.steps(common.PROBLEMS["lshape"], 2, 0.8)
    while True:
        start = time.process_time()
        unknowns, _, measure = next(steps)
        seconds += time.process_time() - start
        if (error := measure()) <= tol:
            return unknowns, error, seconds


def lshape(folder: Path) -> None:
    """Ask for the very error that the peer reaches. It stops on the true error, and so verifies nothing."""
    example = runpy.run_path(str(EXAMPLES / "compare.py"))
    problem = hp.Problem(boundary=[hp.Dirichlet("g")], define=example["DEFINE"])
    mesh = hp.Mesh.from_polygon(example["L_SHAPE"])
    timed(problem, mesh, 1e-2)
    print("           scikit-fem           |             hpadapt            |")
    print(" unknowns  true error   seconds | unknowns  true error   seconds | ratio")
    for tol in 1e-2, 1e-3, 1e-4:
        unknowns, error, seconds = min((peer_run(folder, tol) for _ in range(3)), key=lambda run: run[2])
        result, own = min((timed(problem, mesh, error) for _ in range(3)), key=lambda run: run[1])
        print(
            f"{unknowns:9} {error:11.2e} {seconds:9.2f} |{result.unknowns:9} "
            f"{true_error(result, 'g', problem.define):11.2e} {own:9.2f} | {own / seconds:5.2f}"
        )


def fichera(tol: float) -> None:
    problem = hp.Problem(
        source="-0.75*r**-1.5", boundary=[hp.Dirichlet("sqrt(r)")], define={"r": "hypot(hypot(x, y), z)"}
    )
    result, seconds = timed(problem, runpy.run_path(str(EXAMPLES / "fichera.py"))["fichera_mesh"](), tol)
    error = true_error(result, "sqrt(r)", problem.define)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"{result.status}: {result.unknowns} unknowns in {len(result.mesh)} tetrahedra, {len(result.history)} steps")
    print(f"estimate {result.error_estimate:.2e}, true error {error:.2e}, {seconds:.0f} s, peak {peak / 1e9:.2f} GB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    cases = parser.add_subparsers(dest="case", required=True)
    cases.add_parser("lshape").add_argument("peers", type=Path)
    cases.add_parser("fichera").add_argument("--tol", type=float, default=1e-3)
    arguments = parser.parse_args()
    with threadpool_limits(1):
        lshape(arguments.peers) if arguments.case == "lshape" else fichera(arguments.tol)
