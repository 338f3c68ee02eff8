"""A result as one HTML page that needs no other file, no network and no script."""

import html
from base64 import b64encode
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from hpadapt._io import summary
from hpadapt._io.atomic import replacing
from hpadapt._pictures import figures
from hpadapt._pictures.subject import Subject
from hpadapt._text import as_toml, printable

_CAPTIONS = {
    "solution": "The solution, drawn at the degree of each element.",
    "mesh": "The elements, coloured by degree. One with two colours has a different degree in each direction.",
    "zoom": "The mesh round its smallest element.",
    "convergence": "The error figure of each step.",
    "spectrum": "The element with the largest error. A fast decay calls for a higher degree, a slow one for a split.",
}
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #212529; background: white; max-width: 68rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere }
h1 { line-height: 1.2; margin-bottom: .5rem } h2 { font-size: 1.2rem; margin-top: 2rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .2rem 1.5rem .2rem 0; border-bottom: 1px solid #dee2e6 } th { font-weight: 500 }
.status { padding: .5rem 1rem; border-left: 4px solid #c92a2a; background: #fff5f5 }
.converged { border-color: #2b8a3e; background: #ebfbee }
.pictures { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(20rem, 100%), 1fr)); gap: 1.5rem }
figure { margin: 0 } img { width: 100%; aspect-ratio: 6/5; object-fit: contain }
figcaption, footer { color: #495057; font-size: .875rem } footer, details { margin-top: 2rem }
pre { background: #f8f9fa; padding: 1rem; white-space: pre-wrap }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def write_report(result: Any, path: Path) -> None:
    """Write the problem, the figures and the pictures of a `Result`."""
    subject, title = Subject.of(result), _text(result._run.title or "hpadapt report")
    pictures = [
        f"<figure>{_image(figures.single(subject, name), name)}<figcaption>{_CAPTIONS[name]}</figcaption></figure>"
        for name in figures.worthwhile(subject)
    ]
    steps = [summary.step_cells(k, record) for k, record in enumerate(result.history, start=1)]
    lines = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title><style>{_STYLE}</style></head><body><h1>{title}</h1>",
        *_figures(result, "h2"),
        '<h2>Pictures</h2><div class="pictures">',
        *pictures,
        f"</div><h2>Problem</h2><pre>{_text(_problem(result))}</pre>",
        "<details><summary>History</summary>",
        _table(list(steps[-1]), (list(step.values()) for step in steps)),
        "</details>",
        f"<footer>Made by hpadapt {version('hpadapt')}.</footer></body></html>\n",
    ]
    with replacing(path) as temporary:
        temporary.write_text("\n".join(lines), encoding="utf-8")


def notebook_view(result: Any) -> str:
    """Return the figures and the overview of a `Result`, for a page that has a style of its own."""
    overview = _image(figures.overview(Subject.of(result)), "solution, mesh and convergence", dpi=80)
    return "\n".join(["<div>", *_figures(result, "h4"), overview, "</div>"])


def _figures(result: Any, heading: str) -> list[str]:
    kind = "status converged" if result.status == "converged" else "status"
    lines = [f'<p class="{kind}"><b>{_text(result.status)}</b>: {_text(result.message)}</p>']
    lines.append(_table((), summary.figures(result)))
    for name, rows in summary.values(result).items():
        lines += [f"<{heading}>{name.capitalize()}</{heading}>", _table((), rows)]
    return lines


def _problem(result: Any) -> str:
    tables = {key: table for key, table in result._run.tables.items() if key != "title"}
    if "elasticity" in tables:
        equation = "-div(stress) = force"
    else:
        left = "capacity*du/dt " * ("time" in tables) + "- div(diffusion*grad(u)) + advection.grad(u) + reaction*u"
        equation = f"{left} = {'eigenvalue*capacity*u' if 'eigen' in tables else 'source'}"
        equation += "\n# Unless given below, diffusion and capacity are 1, and the rest is 0."
    lines = [f"# {equation}"]
    for name, table in tables.items():
        for entry in table if isinstance(table, list) else [table]:
            lines += ["", f"[[{name}]]" if isinstance(table, list) else f"[{name}]"]
            lines += [f"{key} = {as_toml(value)}" for key, value in entry.items()]
    return "\n".join(lines)


def _text(text: str) -> str:
    return html.escape(printable(text))


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str], headings: int) -> str:
        tags = ("th" if k < headings else "td" for k in range(len(cells)))
        return (
            "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for tag, cell in zip(tags, cells, strict=True)) + "</tr>"
        )

    lines = [line(header, len(header))] * bool(header) + [line(row, 1) for row in rows]
    return "\n".join(["<table>", *lines, "</table>"])


def _image(figure: Any, words: str, dpi: int = 150) -> str:
    content = b64encode(figures.rendered(figure, "png", dpi)).decode()
    return f'<img alt="{words}" src="data:image/png;base64,{content}">'
