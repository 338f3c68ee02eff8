"""`KEY=VALUE` overrides of a problem file's keys."""

import re
import tomllib
import warnings
from typing import Any

from hpadapt._checks import shown, suggestion
from hpadapt._errors import InputError, InputWarning
from hpadapt._io.problem_schema import CONDITIONS, DOMAINS, FILE, TEXT, Named, Value, child, known_key, respelled

# Setting one key of such a group removes the others, which it could not stand beside.
_ALTERNATIVES = ({*DOMAINS, "block"}, set(CONDITIONS))


def override(tables: dict[str, Any], setting: str) -> None:
    """Change respelled tables by one `KEY=VALUE`. Entries of an array count from 1, as in `boundary.2.neumann`."""
    dotted, equals, text = setting.partition("=")
    parts = [part for part in re.split(r"[.\[\]]", dotted.strip()) if part]
    if not equals or not parts:
        raise InputError(f"--set {shown(setting)} must have the form KEY=VALUE, as in solve.tol=1e-8.")
    try:
        holder, key, schema, place = _located(tables, parts)
        value = respelled(_value(text.strip(), schema), schema, place)
    except InputError as error:
        raise InputError(f"--set {dotted[:80]}: {error}") from None
    if place == f"define.{key}" and key not in holder and not re.search(rf"\b{re.escape(key)}\b", str(tables)):
        message = f"--set {dotted}: the file neither defines nor uses {key!r}.{suggestion(key, holder)}"
        warnings.warn(message, InputWarning, stacklevel=2)
    if isinstance(holder, dict) and parts[0].lower() not in ("define", "quantities"):
        rivals = [rival for group in _ALTERNATIVES if key in group for rival in group & holder.keys() - {key}]
        for rival in rivals + ["cells"] * (bool(rivals) and key in DOMAINS):
            holder.pop(rival, None)
    holder[key] = value


def _located(tables: dict[str, Any], parts: list[str]) -> tuple[Any, Any, Any, str]:
    """Return the table or array that holds a key, the key in it, its schema and its words. Make missing tables."""
    holder: Any = {"": tables}
    key: Any = ""
    schema: Any = FILE
    place = ""
    for part in parts:
        if isinstance(schema, Value):
            raise InputError(f"{place} has no parts. Set the whole value.")
        kind = list if isinstance(schema, list) else dict
        if not isinstance(holder.get(key) if isinstance(holder, dict) else holder[key], kind):
            holder[key] = kind()
        holder = holder[key]
        if isinstance(schema, list):
            if not re.fullmatch("[0-9]{1,9}", part) or not 1 <= int(part) <= len(holder):
                raise InputError(f"{place} has {len(holder)} entries. Pick one, counting from 1, as in {place}.1")
            key, schema, place = int(part) - 1, schema[0], child(place, int(part))
        else:
            key = part if isinstance(schema, Named) else known_key(part, schema, place)
            schema, place = schema.entry if isinstance(schema, Named) else schema[key], child(place, key)
    return holder, key, schema, place


def _value(text: str, schema: Any) -> Any:
    if schema is TEXT and not text.startswith(("'", '"')):
        return text
    try:
        parsed = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError):
        if text.startswith(("[", "{")):
            raise InputError(
                f"{shown(text)} is not valid TOML. Close the brackets, write 0.5 for .5, and put quotes round "
                "formulas that the shell does not remove."
            ) from None
        return text
    return parsed["value"] if len(parsed) == 1 else text
