"""The part of a restart file that holds the two passes of a run in time. `docs/restart.md` defines it."""

from collections.abc import Mapping
from typing import Any

from hpadapt._discretization.field import Field
from hpadapt._geometry.roots import Roots
from hpadapt._io.restart_mesh import Arrays, cut_arrays, cut_from, shaped
from hpadapt._io.restart_solution import degrees_from, packed, unpacked
from hpadapt._solvers.passes import Pass, Passes

_NAMES = ("coarse", "fine")


def passes_arrays(passes: Passes) -> tuple[dict[str, Any], Arrays]:
    """Return the header's entry `passes`, and the arrays."""
    entry: dict[str, Any] = {"verified": passes.verified, "error": passes.error, "repeatable": passes.repeatable}
    arrays: Arrays = {}
    for name, each in zip(_NAMES, passes.pair, strict=True):
        entry[name] = {"time": each.time, "level": each.level, "rank": each.rank}
        if field := each.field:
            own = {"degrees": field.degrees, "coefficients": packed(field.coefficients, field.degrees)}
            arrays |= {f"{name}_{key}": array for key, array in (cut_arrays(field.layout) | own).items()}
    return entry, arrays


def passes_from(entry: Mapping[str, Any], arrays: Mapping[str, Any], roots: Roots) -> Passes:
    """Undo `passes_arrays`."""

    def restored(name: str) -> Pass:
        time, level, rank = float(entry[name]["time"]), float(entry[name]["level"]), int(entry[name]["rank"])
        if not (time >= 0 and 0 < level <= 1 and rank >= 0):
            raise ValueError(f"the {name} pass is out of range")
        if not time:
            return Pass(None, time, level, rank)
        own = {key.removeprefix(f"{name}_"): array for key, array in arrays.items() if key.startswith(f"{name}_")}
        layout = cut_from(roots, own)
        degrees = degrees_from(own, layout)
        field = Field(layout, degrees, unpacked(shaped(own, "coefficients", float, None, 1), degrees))
        return Pass(field, time, level, rank)

    coarse, fine = map(restored, _NAMES)
    return Passes((coarse, fine), float(entry["verified"]), float(entry["error"]), bool(entry["repeatable"]))
