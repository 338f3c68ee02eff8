"""What a run aims for, its limits and its methods: the keys of `[solve]`."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

from hpadapt._checks import assign, choice, finite, positive, shown, table, whole
from hpadapt._errors import InputError

HIGHEST_DEGREE = 40

_CHOICES = {
    "estimator": ("spectral", "bernardi"),
    "quadrature": ("gauss", "gll", "nodal"),
    "coupling": ("pinned", "free"),
    "method": ("spectral", "simplex"),
}


@dataclass(frozen=True)
class Settings:
    """The checked settings of a run. Strategies stay as they were given: a name or a function."""

    tol: float = 1e-6
    atol: float | None = None
    goal: str | None = None
    degree: int | None = None
    max_degree: int = 16
    max_unknowns: int = 2_000_000
    max_steps: int = 100
    max_seconds: float | None = None
    marking: str | Callable[..., Any] = "doerfler"
    decision: str | Callable[..., Any] = "decay"
    estimator: str = "spectral"
    alpha: float | None = None
    quadrature: str = "gauss"
    coupling: str = "pinned"
    method: str = "spectral"

    @classmethod
    def checked(cls, /, **keys: Any) -> "Settings":
        """Return the settings for keys that a user typed. A value of None means the default."""
        return cls(**table(keys, "solve", [field.name for field in fields(cls)]))

    def __post_init__(self) -> None:
        assign(self, **{key: choice(getattr(self, key), key, known) for key, known in _CHOICES.items()})
        self._check_aims()
        self._check_limits()
        for key in ("marking", "decision"):
            strategy = getattr(self, key)
            if not (isinstance(strategy, str) or callable(strategy)):
                raise InputError(f"{key} must be the name of a strategy or a function, not {shown(strategy)}.")

    def _check_aims(self) -> None:
        assign(self, tol=finite(self.tol, "tol"))
        if not 0 < self.tol < 1:
            raise InputError(f"tol is a relative tolerance above 0 and below 1, not {self.tol:g}. Try 1e-6.")
        if self.alpha is not None and not 0 <= finite(self.alpha, "alpha") <= 1:
            raise InputError(f"alpha must be from 0 to 1, not {self.alpha:g}.")
        if self.atol is not None:
            assign(self, atol=finite(self.atol, "atol"))
            if self.atol < 0:
                raise InputError(f"atol must be at least 0, not {self.atol:g}.")
        if not isinstance(self.goal, str | None):
            raise InputError(f"goal must be the name of a quantity, not {shown(self.goal)}.")

    def _check_limits(self) -> None:
        assign(
            self,
            max_degree=whole(self.max_degree, "max_degree", 2, HIGHEST_DEGREE),
            max_unknowns=whole(self.max_unknowns, "max_unknowns", 1),
            max_steps=whole(self.max_steps, "max_steps", 1),
        )
        if self.max_seconds is not None:
            assign(self, max_seconds=positive(self.max_seconds, "max_seconds"))
        if self.degree is not None:
            assign(self, degree=whole(self.degree, "degree", 1 if self.method == "simplex" else 2, HIGHEST_DEGREE))
            if self.degree > self.max_degree:
                raise InputError(f"degree is {self.degree}, above max_degree = {self.max_degree}. Raise max_degree.")
