"""From the bytes of a problem file to its tables, however an editor saved it."""

import codecs
import re
import tomllib
import warnings
from pathlib import Path
from typing import Any

from hpadapt._checks import shown, suggestion
from hpadapt._errors import InputError, InputWarning
from hpadapt._problems.parser import plain_signs

MAX_BYTES = 20_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_PIECES = re.compile(
    r"""(?P<path>(?i:\b(?:file|marking|decision))[ \t]*=[ \t]*"[^"\n]*\\[^"\n]*")"""
    r"""|(?P<kept>\#[^\n]*|"{3}.*?"{3,5}|'{3}.*?'{3,5}|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*')"""
    r"|[\u201c\u201d\u201e](?P<double>[^\u201c\u201d\"\n]*)[\u201c\u201d\"]"
    r"|[\u2018\u2019\u201a](?P<single>[^\u2018\u2019'\n]*)[\u2018\u2019']"
    r"|(?P<sign>[^\x00-\x7f])",
    re.DOTALL,
)
# In [[1,5, 2], ...] the third number would silently be a bulge.
_UNEVEN_VERTEX = re.compile(r"(?:\[|\],)\s*(\[ *-?\d+(?:,\d+, +-?\d+|, +-?\d+,\d+) *\])")
_HINTS = {
    r"=\s*[-+]?\d+,\d": "Write decimals with a point, as in 0.5, and no separator for thousands.",
    r"[=\[,]\s*[-+]?(\.\d|\d+\.(?!\d))": "A number needs a digit on both sides of its point, as in 0.5 or 2.0.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r"\[[^\"']*;": "Separate the entries of a list with commas.",
    r"=\s*\"[^\"]*\\": "Put text that holds a backslash in single quotes.",
    r"^[^\"]*(\"[^\"]*\"[^\"]*)*\"[^\"]*$": "A closing quote is missing.",
    r"=\s*$": "The value is missing.",
    r"[=\[,]\s*[^\"'\[\]{},=]*([*/^()]|\b(?!true|false)[^\W\d])[^\"'\[\]{},=]*($|[,\]}])": (
        'Formulas and names need quotes, as in source = "2*x"; numbers take no units.'
    ),
    r"^\s*[^\s=\[\]][^=\[\]]*$": "Each line is a [table], a key = value, or a comment that starts with #.",
}


def read_tables(path: Path) -> dict[str, Any]:
    """Return the content of a TOML file."""
    text, guessed = _decoded(_content(path))
    text = _PIECES.sub(_repaired, re.sub(r"\r*\n|\r", "\n", text).rstrip("\x1a\0"))
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_syntax_message(str(error), text)) from None
    except (RecursionError, ValueError):
        raise InputError("a list is nested too deeply, or a number has too many digits. Simplify it.") from None
    bare = _PIECES.sub(lambda piece: "" if piece[0].startswith("#") else piece[0], text)
    if guessed and not bare.isascii():
        message = f"{path} is not UTF-8 and was read as Windows-1252. If names look wrong, save it as UTF-8."
        warnings.warn(message, InputWarning, stacklevel=2)
    if vertex := _UNEVEN_VERTEX.search(bare):
        message = f"{path}: {vertex[1]} is read as three numbers. If one is a decimal, write it with a point."
        warnings.warn(message, InputWarning, stacklevel=2)
    return tables


def _content(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        near = suggestion(path.name, (other.name for other in path.parent.glob("*.toml")))
        raise InputError(f"there is no such file.{near} `hpadapt new FILE` writes one to start from.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}. Name a problem file.") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"is larger than {MAX_BYTES // 10**6} MB. Put a large geometry in a mesh file.")
    return content


def _decoded(content: bytes) -> tuple[str, bool]:
    """Return the text, and whether its code page is a guess."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and content[:2].count(0) == 1:  # UTF-16 without a mark: the first character is ASCII
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    try:
        text, guessed = content.decode(encoding or "utf-8"), False
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"starts as {encoding.upper()} text but is damaged. Save it again as UTF-8.") from None
        # Only the bytes that are not UTF-8 are guessed at, since one pasted character may be all that is wrong.
        text, guessed = content.decode("utf-8", "surrogateescape").translate(_WINDOWS_1252), True
    if "\0" in text.rstrip("\0") or text.startswith("{\\rtf"):
        raise InputError("is not plain text. A problem file is TOML; a mesh file goes in its [domain] as file.")
    return text, guessed


def _repaired(piece: re.Match[str]) -> str:
    """Undo what word processors do to signs and quotes, and keep the backslashes of a Windows path."""
    match piece.lastgroup:
        case "path":
            return re.sub(r"\\\\?(?!u[0-9a-fA-F]{4})", r"\\\\", piece[0])
        case "double":
            return f'"{piece["double"]}"'
        case "single":
            return f"'{piece['single']}'"
        case "sign":
            return " " if piece[0].isspace() else plain_signs(piece[0])
    return piece[0]


def _syntax_message(error: str, text: str) -> str:
    lines = text.split("\n")
    position = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", error)
    number = int(position[1]) if position and position[1] else len(text.rstrip().split("\n"))
    cause, line = error[: position.start()] if position else error, lines[number - 1].strip()
    if "twice" in cause or "overwrite" in cause:
        hint = "Give each key and table once; [[boundary]] and [[region]] repeat, with double brackets."
    else:
        code = re.sub(r"\s#.*", "", line[:300])
        hint = next((hint for pattern, hint in _HINTS.items() if re.search(pattern, code)), "")
    hint = hint or "Check the brackets, commas and quotes here and on the line before."
    return f"line {number} is not valid TOML ({cause[:100]}): {shown(line)}. {hint}"
