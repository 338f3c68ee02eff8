"""Formulas as graphs of terms. Equal terms are one object, so a common subexpression is shared by construction.

Nothing here recurses: a chain of definitions may be far deeper than Python's stack.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

COMPARISONS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
CONNECTIVES = {"and": np.logical_and, "or": np.logical_or, "not": np.logical_not}
FUNCTIONS: dict[str, Any] = {
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sign": np.sign,
    "min": np.minimum,
    "max": np.maximum,
    "hypot": np.hypot,
    "mod": np.mod,
    "where": np.where,
}
OPERATIONS: dict[str, Any] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "negative": np.negative,
    "square": np.square,
    "float": lambda truth: np.asarray(truth, dtype=float),
    **COMPARISONS,
    **CONNECTIVES,
    **FUNCTIONS,
}
_LARGEST_MULTIPLIED_POWER = 32


class Term:
    """An operation on other terms, or a leaf. Make one with `number`, `variable`, `call` or `apply`.

    `payload` is the value of a "number", the name of a "variable" or the function of a "call".
    """

    __slots__ = ("__weakref__", "args", "op", "payload")

    def __init__(self, op: str, args: tuple["Term", ...], payload: Any) -> None:
        self.op, self.args, self.payload = op, args, payload

    @property
    def constant(self) -> float | None:
        """The value, if it depends on nothing."""
        return self.payload if self.op == "number" else None

    @property
    def logical(self) -> bool:
        """Whether the value is true or false."""
        return self.op in COMPARISONS or self.op in CONNECTIVES

    def __add__(self, other: "Term | float") -> "Term":
        return apply("+", self, other)

    def __sub__(self, other: "Term | float") -> "Term":
        return apply("-", self, other)

    def __mul__(self, other: "Term | float") -> "Term":
        return apply("*", self, other)

    def __truediv__(self, other: "Term | float") -> "Term":
        return apply("/", self, other)

    def __pow__(self, other: "Term | float") -> "Term":
        return apply("**", self, other)

    def __neg__(self) -> "Term":
        return apply("negative", self)

    def __reduce__(self) -> tuple[Any, ...]:
        index = {term: k for k, term in enumerate(ordered(self))}
        return _restored, ([(term.op, [index[arg] for arg in term.args], term.payload) for term in index],)


_TERMS: WeakValueDictionary[tuple[Any, ...], Term] = WeakValueDictionary()


def _shared(op: str, args: tuple[Term, ...] = (), payload: Any = None) -> Term:
    # A term keeps its arguments alive, so their ids are unique for as long as its entry exists.
    key = (op, payload.hex() if op == "number" else payload, *map(id, args))
    term = _TERMS.get(key)
    if term is None:
        term = _TERMS[key] = Term(op, args, payload)
    return term


def _restored(rows: list[tuple[str, list[int], Any]]) -> Term:
    terms: list[Term] = []
    for op, args, payload in rows:
        terms.append(_shared(op, tuple(terms[k] for k in args), payload))
    return terms[-1]


def number(value: float) -> Term:
    """Return the term of a constant."""
    return _shared("number", payload=float(value))


def variable(name: str) -> Term:
    """Return the term of a name."""
    return _shared("variable", payload=name)


def call(function: Callable[..., Any], args: Iterable[Term]) -> Term:
    """Return the term of a Python function's value."""
    return _shared("call", tuple(args), function)


ZERO, ONE = number(0), number(1)


def as_truth(term: Term) -> Term:
    """Return a term that is true where this one is not zero."""
    if term.op == "float":
        return term.args[0]
    return term if term.logical else apply("!=", term, ZERO)


def as_real(term: Term) -> Term:
    """Return a term that is 1 for true and 0 for false."""
    return _shared("float", (term,)) if term.logical else term


def apply(op: str, *operands: Term | float) -> Term:
    """Return the term of an operation, with constants folded."""
    terms = [operand if isinstance(operand, Term) else number(operand) for operand in operands]
    truths = len(terms) if op in CONNECTIVES else int(op == "where")
    args = (*map(as_truth, terms[:truths]), *map(as_real, terms[truths:]))
    if all(arg.op == "number" for arg in args):
        with np.errstate(all="ignore"):
            return number(OPERATIONS[op](*(arg.payload for arg in args)))
    return _simplified(op, args) or _shared(op, args)


def _simplified(op: str, args: tuple[Term, ...]) -> Term | None:
    first, last = args[0], args[-1]
    match op, first.constant, last.constant:
        case ("+", 0, _) | ("*", 1, _):
            return last
        case ("+" | "-", _, 0) | ("*" | "/", _, 1) | ("float", _, _):
            return first
        case ("*" | "/", 0, _) | ("*", _, 0):
            return ZERO
        case ("-", 0, _) | ("*", -1, _):
            return -last
        case "negative", _, _ if first.op == "negative":
            return first.args[0]
        case "**", _, 0.5:
            return apply("sqrt", first)
        case "**", _, float(power) if power.is_integer() and abs(power) <= _LARGEST_MULTIPLIED_POWER:
            return _multiplied(first, int(power))
        case "where", condition, _ if condition is not None or args[1] is last:
            return args[1] if condition else last
    return None


def _multiplied(base: Term, power: int) -> Term:
    if power <= 0:
        return ONE / _multiplied(base, -power) if power else ONE
    factors = []
    while power:
        factors += [base] * (power % 2)
        base, power = apply("square", base), power // 2
    return reduce(Term.__mul__, factors)


def ordered(root: Term) -> list[Term]:
    """Return every term under `root` once, each after its arguments and those from left to right."""
    done: dict[Term, None] = {}
    stack = [(root, iter(root.args))]
    while stack:
        arg = next((arg for arg in stack[-1][1] if arg not in done), None)
        if arg is None:
            done[stack.pop()[0]] = None
        else:
            stack.append((arg, iter(arg.args)))
    return list(done)


def names_in(root: Term) -> list[str]:
    """Return the names that a term depends on."""
    return [term.payload for term in ordered(root) if term.op == "variable"]


def rebuilt(root: Term, rule: Callable[[Term], Term]) -> Term:
    """Return `root` with `rule` applied to each of its terms, from the leaves up."""
    new: dict[Term, Term] = {}
    for term in ordered(root):
        args = tuple(new[arg] for arg in term.args)
        if args == term.args:
            new[term] = rule(term)
        else:
            new[term] = rule(call(term.payload, args) if term.op == "call" else apply(term.op, *args))
    return new[root]


def substituted(root: Term, values: Mapping[str, Term]) -> Term:
    """Return `root` with terms in place of some names."""
    return rebuilt(root, lambda term: values.get(term.payload, term) if term.op == "variable" else term)
