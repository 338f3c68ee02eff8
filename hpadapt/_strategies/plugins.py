"""Finding strategies by name, and checking what they return."""

import runpy
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpadapt._arrays import Ints, frozen
from hpadapt._checks import suggestion
from hpadapt._errors import InputError
from hpadapt._strategies import decisions, marking
from hpadapt._strategies.decay import decay
from hpadapt._strategies.plans import Plan
from hpadapt._strategies.step import Refinement, Step

BUILT_IN: dict[str, dict[str, Callable[..., Any]]] = {
    "marking": {
        "doerfler": marking.doerfler,
        "maximum": marking.maximum,
        "fixed_fraction": marking.fixed_fraction,
        "equidistribution": marking.equidistribution,
    },
    "decision": {
        "decay": decay,
        "h": decisions.always_split,
        "p": decisions.always_raise,
        "prediction": decisions.prediction,
        "bernardi": decisions.bernardi,
    },
}
_SPELLINGS = {"dorfler": "doerfler", "dörfler": "doerfler", "fixed-fraction": "fixed_fraction"}


@dataclass(frozen=True)
class Strategy:
    """A marking or decision function, and the words that name it in a message."""

    function: Callable[..., Any]
    title: str

    @classmethod
    def find(cls, kind: str, given: str | Callable[..., Any]) -> "Strategy":
        """Resolve a function, a built-in name, `file.py:function` or the name of an entry point."""
        if callable(given):
            return cls(given, f"the {kind} strategy {getattr(given, '__name__', repr(given))!r}")
        title, name = f"the {kind} strategy {given!r}", _SPELLINGS.get(given.lower(), given.lower())
        if name in BUILT_IN[kind]:
            return cls(BUILT_IN[kind][name], title)
        from_file = ".py:" in given or given.endswith(".py")
        return cls(_from_file(given, title) if from_file else _installed(kind, given, title), title)

    def _call(self, *arguments: Any) -> Any:
        if any(self.function in functions.values() for functions in BUILT_IN.values()):
            return self.function(*arguments)
        return _guarded(self.title, lambda: self.function(*arguments))

    def mark(self, step: Step) -> Ints:
        """Return the sorted indices of the marked elements."""
        answer, count = self._call(step), len(step.indicators)
        remedy = f"return a boolean mask of shape ({count},) or element indices from 0 to {count - 1}"
        marks = _array(list(answer) if isinstance(answer, set | frozenset) else answer)
        if isinstance(answer, tuple) and marks.ndim == 2 and len(marks) == 1:  # from np.nonzero
            marks = marks[0]
        if marks.dtype == bool and marks.shape == (count,):
            return np.flatnonzero(marks)
        if marks.ndim > 1 or (marks.size and marks.dtype.kind not in "iu"):
            raise InputError(f"{self.title} returned {_described(answer)}; {remedy}")
        outside = marks[(marks < 0) | (marks >= count)]
        if outside.size:
            raise InputError(f"{self.title} returned the index {outside[0]}; {remedy}")
        return np.unique(marks).astype(int)

    def decide(self, step: Step, marked: Ints, degrees: Ints, max_degree: int) -> Plan:
        """Return the decision as a plan. Degrees are kept between 2 and `max_degree`."""
        answer = self._call(step, frozen(marked.copy()))
        if isinstance(answer, Plan):
            return answer
        shape = len(marked), step.mesh.degrees.shape[1]
        remedy = f"return Refinement(split, degree_change) with booleans and integers of shape {shape}"
        if not isinstance(answer, Refinement):
            raise InputError(f"{self.title} returned {_described(answer)}; {remedy}")
        split, change = np.zeros((len(marked), 2), dtype=bool), np.zeros((len(marked), 2), dtype=int)
        for name, table in ("split", split), ("degree_change", change):
            given = getattr(answer, name)
            values = _array(given)
            values = values[:, None] if values.shape == shape[:1] else values
            fits = values.shape in ((), shape, (shape[0], 1), (1, shape[1])) and values.dtype.kind in "biuf"
            if not fits or not np.isfinite(values).all() or (values.astype(table.dtype) != values).any():
                raise InputError(f"{self.title} returned {_described(given)} as {name}; {remedy}")
            table[:, : shape[1]] = values
        plan = Plan(degrees.copy())
        plan.degrees[marked] = np.where(change, np.clip(degrees[marked] + change, 2, max_degree), degrees[marked])
        plan.halve(marked, split)
        return plan


def _array(value: Any) -> Any:
    try:
        return np.asarray(value)
    except ValueError:
        return np.array(None)


def _described(value: Any) -> str:
    array = _array(value)
    return f"{array.dtype} values of shape {array.shape}" if array.ndim else repr(value)[:60]


def _guarded(title: str, action: Callable[[], Any]) -> Any:
    try:
        return action()
    except (Exception, SystemExit) as error:
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename != __file__]
        frames = [frame for frame in frames if "runpy" not in frame.filename]
        place = f" at {frames[0].filename}:{frames[0].lineno}" if frames else ""
        raise InputError(
            f"{title} failed{place} with {type(error).__name__}: {error}; mend it, or choose another"
        ) from error


def _from_file(given: str, title: str) -> Callable[..., Any]:
    path, _, name = given.rpartition(":") if ".py:" in given else (given, "", "")
    if not Path(path).is_file():
        raise InputError(f"{title}: there is no file {path}; check the path")
    names = _guarded(title, lambda: runpy.run_path(path, run_name="hpadapt_strategy"))
    if not callable(names.get(name)):
        own = [key for key, value in names.items() if getattr(value, "__module__", None) == "hpadapt_strategy"]
        raise InputError(f"{title} names no function of that file; write {path}:NAME with one of: {', '.join(own)}")
    return names[name]


def _installed(kind: str, name: str, title: str) -> Callable[..., Any]:
    from importlib.metadata import entry_points

    offered = entry_points(group=f"hpadapt.{kind}")
    if name in offered.names:
        return _guarded(title, offered[name].load)
    known = [*BUILT_IN[kind], *sorted(offered.names)]
    hint = suggestion(name, known)
    raise InputError(f"{title} is unknown.{hint} Choose from {', '.join(known)}, or give path/to/file.py:function")
