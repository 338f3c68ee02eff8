"""Evaluating a term on arrays: each subexpression once, in reused memory, and no `where` branch that is unused."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from hpadapt._arrays import Floats
from hpadapt._problems.terms import OPERATIONS, Term, ordered

# The branches that lead to a term, outermost first: the slot of each condition and the outcome that is needed.
Guard = tuple[tuple[int, bool], ...]

_DEEPEST_GUARD = 8
_SMALLEST_REUSED = 2048  # entries; below this, allocating costs less than looking for a spare array
_LOWEST_EXPONENT = -700.0


class _Step(NamedTuple):
    slot: int
    function: Callable[..., Any] | None  # None is `where`
    args: tuple[int, ...]
    guard: Guard
    is_condition: bool
    last_uses: tuple[int, ...]
    spares: tuple[int, ...]  # arguments whose memory may take the result


class Program:
    """The steps that evaluate one term."""

    def __init__(self, root: Term) -> None:
        terms = ordered(root)
        slots = {term: k for k, term in enumerate(terms)}
        guards = _guards(terms, slots)
        last_user = {arg: term for term in terms for arg in term.args}
        choices = [term for term in terms if term.op == "where"]
        conditions = {term.args[0] for term in choices}
        aliased = {alias for term in choices for alias in (term, *term.args)}
        self._constants = [term.constant for term in terms]
        self._inputs = [(slots[term], term.payload) for term in terms if term.op == "variable"]
        self._steps = []
        for term in (term for term in terms if term.args):
            function = term.payload if term.op == "call" else _KERNELS[term.op]
            dying = [arg for arg in term.args if last_user[arg] is term]
            takes_out = term.op != "call" and not term.logical and isinstance(function, np.ufunc)
            spares = [arg for arg in dying if takes_out and arg.args and arg not in aliased]
            args, last_uses, reused = (tuple(slots[arg] for arg in part) for part in (term.args, dying, spares))
            self._steps.append(_Step(slots[term], function, args, guards[term], term in conditions, last_uses, reused))

    def __call__(self, arrays: Mapping[str, Any]) -> Floats:
        """Return the term's values, which broadcast against the arrays that it uses."""
        values: list[Any] = self._constants.copy()
        for slot, name in self._inputs:
            values[slot] = np.asarray(arrays[name], dtype=float)
        outcomes: set[tuple[int, bool]] = set()
        with np.errstate(all="ignore"):
            for slot, function, args, guard, is_condition, last_uses, spares in self._steps:
                if guard and not outcomes.issuperset(guard):
                    continue
                operands = [values[k] for k in args]
                if function is None:
                    result = _chosen(operands, (args[0], True) in outcomes, (args[0], False) in outcomes)
                elif spares and _fits(values[spares[0]], operands):
                    result = function(*operands, out=values[spares[0]])
                else:
                    result = function(*operands)
                if is_condition:
                    everywhere = bool(result.all())
                    outcomes |= {(slot, everywhere), (slot, everywhere or bool(result.any()))}
                for k in last_uses:
                    values[k] = None
                values[slot] = result
        result = np.asarray(values[-1])
        # The caller may write into the result, so it must not be one of the caller's own arrays.
        return result.copy() if any(result is arrays[name] for _, name in self._inputs) else result


def _guards(terms: list[Term], slots: Mapping[Term, int]) -> dict[Term, Guard]:
    """Return, for each term, the branches that all of its uses lie in."""
    guards: dict[Term, Guard] = {terms[-1]: ()}
    for term in reversed(terms):
        for position, arg in enumerate(term.args):
            guard = guards[term]
            if term.op == "where" and position and len(guard) < _DEEPEST_GUARD:
                guard += ((slots[term.args[0]], position == 1),)
            guards[arg] = tuple(branch for branch in guards.get(arg, guard) if branch in guard)
    return guards


def _chosen(operands: list[Any], some_true: bool, some_false: bool) -> Any:
    return np.where(*operands) if some_true and some_false else operands[1 if some_true else 2]


def _fits(spare: Floats, operands: list[Any]) -> bool:
    return spare.size >= _SMALLEST_REUSED and np.broadcast(*operands).shape == spare.shape


def _hypot(a: Floats, b: Floats) -> Floats:
    """Several times faster than np.hypot, which is left the points whose squares overflow or underflow."""
    length = np.asarray(a * a + b * b)
    np.sqrt(length, out=length)
    if length.size and not (length.min() > 1e-145 and length.max() < np.inf):
        np.hypot(a, b, out=length, where=~((length > 1e-145) & (length < np.inf)))
    return length


def _exp(a: Floats) -> Floats:
    """Return 0 in place of results near underflow, which are many times slower to compute."""
    if not np.min(a, initial=0.0) < _LOWEST_EXPONENT:
        return np.exp(a)
    result = np.exp(np.maximum(a, _LOWEST_EXPONENT))
    result *= a >= _LOWEST_EXPONENT
    return result


_KERNELS = OPERATIONS | {"where": None, "hypot": _hypot, "exp": _exp}
