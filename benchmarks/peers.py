"""Time hpadapt beside the drivers of other libraries, in turns, on one thread, each run in a fresh process.

    python benchmarks/peers.py --peers FOLDER [--dealii PROGRAM] [--plot convergence.png]

FOLDER holds `ngsolve_peer.py` and `skfem_peer.py`; a peer that is not installed is left out. A driver takes a problem's
name and a tolerance, stops on the true error, and prints a JSON line per step and then a summary.
"""

import argparse
import json
import statistics
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from common import SHARP, last_json, nist, peak_mib, table

import hpadapt as hp

PROBLEMS = {
    "lshape": (2, []),
    "peak": (4, []),
    "sharp_peak": (4, SHARP),
    "wavefront": (9, []),
    "steep_wavefront": (9, ["define.steepness=1000"]),
    "layer": (6, []),
}


def ours(name, tol):
    """Solve, and print a summary like a peer's. The time includes the verification but not the true error."""
    problem, mesh, _ = nist(*PROBLEMS[name])
    result = hp.solve(problem, mesh, tol=tol)
    reached = result.status == "converged" and result.true_error <= tol
    figures = {"seconds": result.seconds, "unknowns": result.unknowns, "error": result.true_error}
    print(json.dumps({"reached": reached, **figures, "solves": len(result.history), "mib": peak_mib()}))


def run_peer(command, name, tol):
    """Return a driver's steps and its summary."""
    lines = subprocess.run([*command, name, str(tol)], capture_output=True, text=True, check=True).stdout.splitlines()
    *steps, summary = (json.loads(line) for line in lines if line.startswith("{"))
    return steps, summary


def compare(peers, names, tolerances, repeats):
    """Return the rows of the table, our speed-ups, and each library's (unknowns, true error) curves."""
    rows, ratios, curves = [], [], {}
    for name in names:
        for tol in tolerances:
            runs = {library: [] for library in ("hpadapt", *peers)}
            for _ in range(repeats):
                runs["hpadapt"].append(last_json(__file__, "--ours", name, tol))
                for peer, command in peers.items():
                    if not runs[peer] or runs[peer][0]["seconds"] < 5:  # long runs are steady enough
                        steps, summary = run_peer(command, name, tol)
                        runs[peer].append(summary)
                        curves[name, peer] = [(step["unknowns"], step["error"]) for step in steps]
            seconds = {library: statistics.median(run["seconds"] for run in each) for library, each in runs.items()}
            own, reached = runs["hpadapt"][0], [seconds[peer] for peer in peers if runs[peer][0]["reached"]]
            if not own["reached"]:
                raise SystemExit(f"hpadapt missed {tol:g} on {name}: {own}")
            ratios += [min(reached) / seconds["hpadapt"]] if reached else []
            cells = [
                f"{each[0]['unknowns']:,} / {seconds[library]:.2f} s" if each[0]["reached"] else "not in 60 s"
                for library, each in runs.items()
            ]
            rows.append(
                [name, f"{tol:.0e}", *cells, f"{ratios[-1]:.1f}" if reached else "", own["solves"], f"{own['mib']:.0f}"]
            )
            print(*rows[-1], sep="  ", file=sys.stderr, flush=True)
    return rows, ratios, curves


def plot(names, curves, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 6.5), layout="constrained")
    for axis, name in zip(figure.subplots(2, 3).ravel(), names, strict=False):
        problem, mesh, _ = nist(*PROBLEMS[name])
        results = [hp.solve(problem, mesh, tol=10.0**-digits) for digits in range(1, 9)]
        axis.loglog([r.unknowns for r in results], [r.true_error for r in results], "o-", label="hpadapt")
        for (problem_name, peer), points in curves.items():
            if problem_name == name:
                axis.loglog(*zip(*points, strict=True), ".-", label=peer)
        axis.set(title=name, xlabel="unknowns", ylabel="true relative error", ylim=(1e-9, 2))
    figure.axes[0].legend()
    figure.savefig(path, dpi=80)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--peers", type=Path, help="the folder of the Python drivers")
    parser.add_argument("--dealii", help="the compiled deal.II driver")
    parser.add_argument("--skfem", action="store_true", help="also scikit-fem, which is the slowest on every problem")
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--tolerances", nargs="+", type=float, default=[1e-6, 1e-8])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--plot", type=Path, help="write the convergence plots here")
    parser.add_argument("--ours", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.ours:
        return ours(arguments.ours[0], float(arguments.ours[1]))
    peers = {"deal.II": [arguments.dealii]} if arguments.dealii else {}
    for title, module, wanted in ("NGSolve", "ngsolve", True), ("scikit-fem", "skfem", arguments.skfem):
        if wanted and arguments.peers and find_spec(module):
            peers[title] = [sys.executable, str(arguments.peers / f"{module}_peer.py")]
    rows, ratios, curves = compare(peers, arguments.problems, arguments.tolerances, arguments.repeats)
    print(table(["problem", "tolerance", "hpadapt", *peers, "speed-up", "solves", "MiB"], rows))
    if ratios:
        print(f"Geometric mean of the {len(ratios)} speed-ups: {statistics.geometric_mean(ratios):.1f}")
    if arguments.plot:
        plot(arguments.problems, curves, arguments.plot)


if __name__ == "__main__":
    main()
