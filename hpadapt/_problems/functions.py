"""Users' Python functions as terms: which variables they ask for, how they are called, and their differences."""

import inspect
import numbers
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpadapt._arrays import EPS, Floats
from hpadapt._checks import listed, shown
from hpadapt._errors import InputError
from hpadapt._problems.terms import Term, call, variable

COORDINATES = ("x", "y", "z")
SCALAR_FIELDS = ("u", "u_x", "u_y", "u_z")
ELASTIC_FIELDS = ("u", "v", "sxx", "syy", "szz", "sxy", "mises")
VARIABLES = (*COORDINATES, "t", *SCALAR_FIELDS, *ELASTIC_FIELDS[1:])


class FunctionError(InputError):
    """A user's function failed. The expression that called it adds the place."""


@dataclass(frozen=True, eq=False)
class _Function:
    """A vectorised function whose last arguments go by `keywords`; `component` picks from a vector's entries."""

    function: Callable[..., Any]
    keywords: tuple[str, ...]
    component: int | None
    differences: tuple[int, ...] = ()

    @property
    def _key(self) -> tuple[Any, ...]:
        return id(self.function), self.keywords, self.component, self.differences  # a callable need not be hashable

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Function) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def differenced(self, argument: int) -> "_Function":
        return replace(self, differences=(*self.differences, argument))

    def __call__(self, *arrays: Floats) -> Floats:
        full = np.broadcast_arrays(*arrays)
        if not self.differences:
            return self._values(*full)
        return _difference(replace(self, differences=self.differences[:-1]), full, self.differences[-1])

    def _values(self, *arrays: Floats) -> Floats:
        copies = [np.array(array, dtype=float) for array in arrays]  # the function may write into them
        split, shape = len(copies) - len(self.keywords), copies[0].shape
        try:
            result = self.function(*copies[:split], **dict(zip(self.keywords, copies[split:], strict=True)))
            values = np.asarray(result if self.component is None else result[self.component])
        except Exception as error:
            raise FunctionError(
                f"the function raised {type(error).__name__}: {error}. It is called with whole NumPy arrays, "
                "so use np.sin for math.sin, np.where for if, and & and | for and and or."
            ) from error
        if values.dtype.kind not in "biuf":
            raise FunctionError(f"the function returned {shown(result)}. Return real numbers.")
        if values.shape not in ((), shape):
            raise FunctionError(
                f"the function returned shape {values.shape} for points of shape {shape}. Return one number per "
                "point; give a tensor as nested lists of functions."
            )
        return np.broadcast_to(values, shape).astype(float)


def function_term(function: Callable[..., Any], place: str, component: int | None = None) -> Term:
    """Return the term of a function's value at the variables that its parameters name."""
    positional, keywords = _parameters(function, place)
    if not positional and not keywords:
        raise InputError(f"{place}: the function takes no arguments. Write it as f(x, y), or give a number.")
    return call(_Function(function, tuple(keywords), component), map(variable, positional + keywords))


def _parameters(function: Callable[..., Any], place: str) -> tuple[list[str], list[str]]:
    """Return the variables to pass by position and by name. The first two are x and y, whatever they are called."""
    if isinstance(function, np.ufunc):
        return list(COORDINATES[: function.nin]), []
    try:
        parameters = inspect.signature(getattr(function, "pyfunc", function)).parameters.values()
    except (TypeError, ValueError):
        return ["x", "y"], []
    positional: list[str] = []
    keywords: list[str] = []
    for index, parameter in enumerate(parameters):
        name, required = parameter.name, parameter.default is parameter.empty
        by_position = index == len(positional) and parameter.kind is not parameter.KEYWORD_ONLY
        if parameter.kind is parameter.VAR_POSITIONAL:
            positional += COORDINATES[len(positional) : 2]
        elif name in VARIABLES and (required or name in ("x", "y") or isinstance(parameter.default, numbers.Real)):
            (positional if by_position else keywords).append(name)
        elif required and parameter.kind is not parameter.VAR_KEYWORD:
            if index >= 2 or not by_position:
                raise InputError(
                    f"{place}: the function has a parameter {name!r}. Give it a default, or name it after one of "
                    f"the variables {listed(VARIABLES)}."
                )
            positional.append(COORDINATES[index])
    return positional, keywords


def _difference(function: Callable[..., Floats], arrays: Any, argument: int) -> Floats:
    """Differentiate by central differences of order six, choosing the step per point.

    The function's length scale is unknown, so the step shrinks until round-off outweighs what that gains.
    """
    at = arrays[argument]
    scale = float(np.abs(at).max(initial=0.0)) or 1.0

    def central(step: float) -> tuple[Floats, Floats]:
        ahead, behind = (function(*arrays[:argument], at + h, *arrays[argument + 1 :]) for h in (step, -step))
        return (ahead - behind) / (2 * step), EPS * (abs(ahead) + abs(behind)) / step

    best, best_error = np.full(at.shape, np.nan), np.full(at.shape, np.inf)
    step, row = 2.0 ** np.floor(np.log2(scale) - 3), list[Floats]()
    for _ in range(20):
        slope, noise = central(step)
        previous, row = row, [slope]
        for order, coarser in enumerate(previous[:2], start=1):
            row.append(row[-1] + (row[-1] - coarser) / (16**order - 1))
        if len(previous) == 3:
            error = abs(row[2] - previous[2]) / 16 + noise
            best, best_error = np.where(error < best_error, row[2], best), np.fmin(error, best_error)
            if not (4 * noise < best_error - 1e-13 * abs(np.nan_to_num(best))).any():
                break
        step /= 4
    return best
