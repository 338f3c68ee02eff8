"""What the benchmark scripts share: one thread, the NIST problem files, and tables."""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import json
import subprocess
import sys
from pathlib import Path

from hpadapt._io.problem_file import read_problem

ROOT = Path(__file__).parents[1]
SHARP = ["define.steepness=1e5", "define.x0=0.51", "define.y0=0.117"]


def nist(number, overrides=()):
    """Return the problem, mesh and settings of a NIST example."""
    (path,) = (ROOT / "examples" / "nist").glob(f"{number:02d}_*.toml")
    return read_problem(path, list(overrides))


def last_json(*command):
    """Run a command, and return the JSON object on the last line of its output."""
    words = [sys.executable, *command] if str(command[0]).endswith(".py") else command
    done = subprocess.run([str(word) for word in words], capture_output=True, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def peak_mib():
    """Return the largest resident memory of this process so far."""
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def table(header, rows):
    """Return a Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines) + "\n"
