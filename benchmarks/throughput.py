"""The cost of large meshes and of starting up, each measured in fresh processes.

python benchmarks/throughput.py [--peers FOLDER]

FOLDER holds `ngsolve_peer.py`. "One solve" is the mesh, the data, the assembly and the solve.
"""

import argparse
import compileall
import gc
import json
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

from common import last_json, peak_mib, table

import hpadapt as hp
from hpadapt._discretization import direct
from hpadapt._discretization.binding import bind
from hpadapt._discretization.data import Data
from hpadapt._discretization.equation import ScalarEquation
from hpadapt._discretization.field import Field
from hpadapt._discretization.lagrange import Frame
from hpadapt._discretization.residual import Residual
from hpadapt._discretization.space import Space
from hpadapt._discretization.system import Galerkin
from hpadapt._estimators.spectrum import spectrum
from hpadapt._io.vtu import write_vtu
from hpadapt._problems.settings import Settings
from hpadapt._solvers.spectral import starting_degrees

PROBLEM = hp.Problem(source="2*pi**2*sin(pi*x)*sin(pi*y)", boundary=[hp.Dirichlet(0)])
TINY = "[domain]\nrectangle = [0, 0, 1, 1]\n[equation]\nsource = 1\n[[boundary]]\ndirichlet = 0\n[solve]\ntol = 0.01\n"


def stages(cells, degree):
    """Do one step on a uniform mesh, and yield the name of each stage as it ends."""
    layout = hp.Mesh.rectangle(0, 0, 1, 1, cells=(cells, cells))._layout
    yield "mesh and graph"
    binding = bind(PROBLEM, layout)
    space = Space(binding.layout, starting_degrees(layout, None, Settings(degree=degree)))
    yield "mortars"
    data = Data.survey(ScalarEquation(binding), space.layout, degree, 1e-6)
    galerkin = Galerkin(data, space)
    galerkin.elements.matrix(), galerkin.load(data)
    yield "assembly"
    field = Field(space.layout, space.degrees, galerkin.solve())
    yield "sparse solve"
    errors = spectrum(data, space.mortars, field, Residual.of(data, field)).errors
    yield "estimate"
    with tempfile.TemporaryDirectory() as folder:
        write_vtu(Frame(field, data.form.equation, errors), Path(folder, "u.vtu"))
    yield "export"


def measure(kind, cells="0"):
    """Return the figures of one measurement, made in this process."""
    import meshio  # noqa: F401  (not a cost of the export)

    started = time.perf_counter()
    if kind == "verified":
        hp.solve(PROBLEM, hp.Mesh.rectangle(0, 0, 1, 1, cells=(128, 128)), degree=8)
    elif kind in ("fast", "plain"):
        if kind == "plain":
            direct.supernodal = lambda: False
        next(stage for stage in stages(128, 8) if stage == "sparse solve")
    else:
        figures = {}
        if kind == "memory":
            tracemalloc.start()
        for stage in stages(int(cells), 4):
            figures[stage] = (
                tracemalloc.get_traced_memory()[1] / 2**20 if kind == "memory" else time.perf_counter() - started
            )
            gc.collect(), tracemalloc.reset_peak()
            started = time.perf_counter()
        return figures
    return {"seconds": time.perf_counter() - started, "peak_mib": peak_mib()}


def one_solve(peers):
    runs = {
        "hpadapt with `fast`": (__file__, "--measure", "fast"),
        "hpadapt without": (__file__, "--measure", "plain"),
        "hpadapt with `fast`, estimated and verified": (__file__, "--measure", "verified"),
    } | ({"NGSolve": (peers / "ngsolve_peer.py", "throughput")} if peers else {})
    turns = [{name: last_json(*command) for name, command in runs.items()} for _ in range(5)]
    medians = {
        name: [statistics.median(t[name][key] for t in turns) for key in ("seconds", "peak_mib")] for name in runs
    }
    rows = [[name, f"{seconds:.1f}", f"{mib:.0f}"] for name, (seconds, mib) in medians.items()]
    print(table(["128 x 128 cells of degree 8", "seconds", "MiB"], rows))


def scaling():
    def median(kind, repeats):  # the best of each would favour the short runs, which can fit into a quiet moment
        turns = [[last_json(__file__, "--measure", kind, cells) for cells in (100, 316)] for _ in range(repeats)]
        sizes = zip(*turns, strict=True)
        return [{stage: statistics.median(run[stage] for run in runs) for stage in runs[0]} for runs in sizes]

    (small, large), (lean, full) = median("time", 7), median("memory", 1)
    rows = [
        [
            stage,
            f"{small[stage]:.2f}",
            f"{large[stage]:.2f}",
            f"{large[stage] / small[stage]:.1f}",
            f"{full[stage] / lean[stage]:.1f}",
        ]
        for stage in small
    ]
    print(table(["degree 4", "10,000 cells, s", "100,000 cells, s", "ratio of times", "ratio of memory"], rows))


def start_up():
    compileall.compile_dir(Path(hp.__file__).parent, quiet=1)  # as installing does
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "tiny.toml").write_text(TINY)
        commands = (
            ["-m", "hpadapt", "solve", "tiny.toml"],
            ["-c", "import numpy, scipy.sparse.linalg, networkx, shapely, meshio"],
        )
        seconds = [], []
        for _ in range(9):
            for command, times in zip(commands, seconds, strict=True):
                started = time.perf_counter()
                subprocess.run([sys.executable, *command], cwd=folder, capture_output=True, check=True)
                times.append(time.perf_counter() - started)
    ours, imports = map(statistics.median, seconds)
    print(f"A tiny problem takes {ours:.2f} s, {ours / imports:.2f} times the imports alone ({imports:.2f} s).")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--peers", type=Path)
    parser.add_argument("--measure", nargs="+", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        print(json.dumps(measure(*arguments.measure)))
    else:
        one_solve(arguments.peers), scaling(), start_up()


if __name__ == "__main__":
    main()
