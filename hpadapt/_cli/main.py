"""The commands and their options. Each imports the library when it runs, so that --help answers at once."""

import sys
from collections import Counter
from collections.abc import Sequence
from contextlib import redirect_stdout, suppress
from functools import partial
from pathlib import Path

import click

from hpadapt._cli.console import CONVERGED, NOT_REACHED, reporting, say
from hpadapt._errors import InputError

_PATH = click.Path(path_type=Path, readable=False)  # the readers and writers have the better messages
_problem_argument = click.argument("path", metavar="PROBLEM.toml", type=_PATH)
_output_option = partial(click.option, "--output", "-o", "outputs", metavar="FILE", type=_PATH, multiple=True)
_set_option = click.option(
    "--set",
    "overrides",
    metavar="KEY=VALUE",
    multiple=True,
    help="Override a key of the file, as in define.k=5, solve.max_seconds=60 or boundary.1.dirichlet=0. Repeatable.",
)
_code_option = click.option(
    "--allow-code", is_flag=True, help="Let the problem file name a strategy in a .py file, and run it."
)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="hpadapt", message="hpadapt %(version)s")
def main() -> None:
    """Solve partial differential equations to a tolerance, with hp-adaptive spectral elements.

    \b
    To start:
      hpadapt new plate.toml                       write a commented problem file
      hpadapt solve plate.toml --output plate.vtu  solve it; open plate.vtu in ParaView
    """


@main.command(short_help="Solve a problem file to its tolerance.")
@_problem_argument
@click.option("--tol", metavar="T", help="The relative error to reach, in place of the file's (default 1e-6).")
@_output_option(
    help="Write by extension: .vtu the solution for ParaView, .pvd every step, .png or .svg pictures, .html a report, "
    ".csv the history, .npz a restart file, or a mesh format such as .msh. Repeatable.",
)
@click.option("--marking", metavar="S", help="Which elements to refine: a name (default doerfler) or file.py:function.")
@click.option("--decision", metavar="S", help="Split or raise the degree: a name (default decay) or file.py:function.")
@_set_option
@click.option("--json", "as_json", is_flag=True, help="Print the summary as one JSON object.")
@click.option("--resume", metavar="STATE.npz", type=_PATH, help="Go on from a restart file that --output wrote.")
@_code_option
def solve(
    path: Path,
    outputs: Sequence[Path],
    overrides: Sequence[str],
    as_json: bool,
    resume: Path | None,
    allow_code: bool,
    **options: str | None,
) -> None:
    """Refine the mesh and raise its degrees until the error meets the tolerance.

    Progress goes to stderr and the summary to stdout. Ctrl-C stops and keeps the result so far.

    \b
    Exit status:
      0  converged
      1  tolerance not reached; the outputs are still written
      2  bad input
    """
    with reporting():
        from hpadapt._api import load
        from hpadapt._cli.progress import progress
        from hpadapt._computation import run
        from hpadapt._io import summary
        from hpadapt._io.output import check_output
        from hpadapt._io.problem_file import blaming, read_problem
        from hpadapt._problems.settings import Settings
        from hpadapt._resume import transferred

        overrides = [*overrides, *(f"solve.{key}={value}" for key, value in options.items() if value is not None)]
        for output in outputs:
            check_output(output)
        problem, mesh, keys = read_problem(path, overrides, allow_code=allow_code, outputs=outputs)
        settings = Settings.checked(**keys)
        start = mesh if resume is None else transferred(load(resume), mesh, resume)
        # What a user's strategy prints must not end up in the JSON.
        with (
            blaming(path),
            progress(settings.tol, problem.time and problem.time.end) as on_step,
            redirect_stdout(sys.stderr),
        ):
            result = run(problem, start, settings, on_step, outputs)
        say(summary.as_json(result) if as_json else summary.as_text(result, outputs))
    sys.exit(CONVERGED if result.status == "converged" else NOT_REACHED)


@main.command(short_help="Solve a problem file for a grid of values, into a table.")
@_problem_argument
@click.option(
    "--vary",
    metavar="KEY=A,B,C",
    multiple=True,
    required=True,
    help="Values for a key of the file, as in define.k=1,2,5. Repeat it for every combination.",
)
@click.option("--output", "-o", metavar="TABLE.csv", type=_PATH, required=True, help="The table, with a row per case.")
@click.option("--workers", metavar="N", type=int, help="How many local processes to use (default: one per core).")
@click.option("--scheduler", metavar="ADDRESS", help="Use the workers of this Dask scheduler, as in tcp://HOST:8786.")
@_set_option
@_code_option
def sweep(
    path: Path,
    vary: Sequence[str],
    output: Path,
    workers: int | None,
    scheduler: str | None,
    overrides: Sequence[str],
    allow_code: bool,
) -> None:
    """Solve every combination of some values. Each case gets its row as it ends, and a rerun skips what is done.

    \b
    Exit status:
      0  every case converged
      1  some case failed or missed its tolerance, or Ctrl-C stopped the sweep
      2  bad input
    """
    with reporting():
        from hpadapt._cli.progress import sweep_progress
        from hpadapt._sweep.cases import FileCases
        from hpadapt._sweep.grid import parse_vary
        from hpadapt._sweep.run import Sweep

        values = parse_vary(vary)
        cases = Sweep(FileCases(path, overrides, allow_code), values, output)
        total, done = len(cases.grid), len(cases.grid) - len(cases.pending)
        with suppress(KeyboardInterrupt), sweep_progress(done, total, list(values)) as on_row:
            cases.run(workers, scheduler, on_row)
        counts = Counter(row["status"] for row in cases.rows)
        counts["not run (run the sweep again for them)"] = total - counts.total()
        tally = ", ".join(f"{count} {status}" for status, count in counts.items() if count)
        say(f"{output}: {tally}" + f"; {done} of the {total} were done before" * bool(done))
    sys.exit(CONVERGED if counts["converged"] == total else NOT_REACHED)


@main.command(short_help="Show the starting mesh and its names, without solving.")
@_problem_argument
@_output_option(
    help="Write the mesh with its names, in the format of the extension: .vtu, .msh, .inp and others; or a "
    "picture of it, .png or .svg. Repeatable.",
)
@_set_option
def mesh(path: Path, outputs: Sequence[Path], overrides: Sequence[str]) -> None:
    """List the starting mesh's regions and boundaries with their sizes, and where each condition applies."""
    with reporting():
        from hpadapt._cli.inventory import inventory
        from hpadapt._io.output import PICTURES, check_output, write_mesh_alone
        from hpadapt._io.problem_file import blaming, read_problem

        for output in outputs:
            check_output(output, PICTURES)
        problem, start, _ = read_problem(path, overrides, allow_code=True, outputs=outputs)  # no strategy runs here
        with blaming(path):
            named, description = inventory(problem, start)
        for output in outputs:
            write_mesh_alone(named, output)
        say("\n".join(filter(None, [problem.title, description, *(f"wrote {output}" for output in outputs)])))


@main.command(short_help="Write a commented problem file to start from.")
@_problem_argument
def new(path: Path) -> None:
    """Write a commented problem file that solves as it is. An existing file is never replaced."""
    with reporting():
        from importlib.resources import files

        from hpadapt._io.atomic import replacing

        with replacing(path) as temporary:
            if path.exists():
                raise InputError(f"{path} exists already. Choose another name, or delete it first.")
            temporary.write_bytes(files("hpadapt._cli").joinpath("starter.toml").read_bytes())
        say(f"Wrote {path}. Solve it with: hpadapt solve {click.format_filename(path)} --output result.vtu")
