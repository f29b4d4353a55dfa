"""Saying what is wrong with a config: where, and how to correct it.

No message repeats a line or a refused value, since either may hold a password.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from difflib import get_close_matches
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from emu.config.root import Config

Place = tuple[str | int, ...]  # keys and indices, from the top
MAX_SHOWN = 10

# The first pattern that a broken line matches gives the cure.
_SYNTAX_CURES = (
    (r"^\s*```", "Delete the line, which came with copied text"),
    (r"\ufffd", "Save the file as UTF-8"),
    (r"[\u00a0\u2000-\u200b\u202f\u3000\ufeff]", "Retype its spaces: one is a special character"),
    (r"[\u2018-\u201e]", 'Replace the curly quotes with straight ones (")'),
    (r'=\s*"[^"]*\\', "Put text with a backslash in single quotes"),
    (r"=\s*(#|$)", "Give the key a value, or delete the line"),
    (r"=\s*[-+]?\d+,\d", "Write numbers with a decimal point and no comma, as in 1200.5"),
    (r"=\s*[-+]?[\d.]+ ?[A-Za-z%]+\s*(#|$)", "Write the number alone: the key names its unit"),
    (r"=\s*(True|TRUE|False|FALSE|yes|no)\s*(#|$)", "Write true or false"),
    (r"""^[^=]*=\s*(?!true|false)([^\s\d"'\[{+-]|\d+[.:]\d+[.:-])""", 'Put text in quotes (")'),
    (r"^\s*[^=\[#\s][^=]*$", "Write key = value, or start a comment with #"),
)
_PROBLEMS = {
    "greater_than": "must be above {gt:g}",
    "greater_than_equal": "must be at least {ge:g}",
    "less_than": "must be below {lt:g}",
    "less_than_equal": "must be at most {le:g}",
    "finite_number": "must be a finite number",
    "float_parsing": "must be a number alone, as in 1200.5",
    "float_type": "must be a number",
    "int_parsing": "must be a whole number",
    "int_type": "must be a whole number",
    "int_from_float": "must be a whole number",
    "bool_parsing": "must be true or false",
    "bool_type": "must be true or false",
    "string_type": "must be text in quotes",
    "path_type": "must be a path in quotes",
    "string_too_short": "must not be empty",
    "string_too_long": "must have at most {max_length} characters",
    "too_short": "needs at least {min_length} entries",
    "too_long": "takes at most {max_length} entries",
}


def explain_syntax(path: Path, text: str, error: Exception) -> str:
    found = re.fullmatch(
        r"(.*) \(at (?:line (\d+), column \d+|end of document)\)", str(error), re.S
    )
    if not found:
        return f"{path}: has a number too long or brackets too deep for TOML. Correct it."
    lines = text.split("\n")
    number = int(found[2] or len(text.rstrip("\n").split("\n")))
    if found[1].startswith(("Cannot overwrite", "Cannot declare", "Duplicate")):
        return f"{path}, line {number}: repeats a key or a section. Keep one of the two."
    line = lines[number - 1][:500]
    cure = next(
        (cure for pattern, cure in _SYNTAX_CURES if re.search(pattern, line)),
        "Check the quotes, commas and brackets here and on the line before",
    )
    return f"{path}, line {number}: is not valid TOML. {cure}."


def explain_invalid(path: Path, text: str, error: ValidationError) -> str:
    lines = dict(reversed(list(_places(text))))
    errors = error.errors()
    # A misspelt key is both unknown and missing, but one mistake.
    meant = {
        (*each["loc"][:-1], _near_key(each["loc"]))
        for each in errors[: 10 * MAX_SHOWN]
        if each["type"] == "extra_forbidden"
    }
    errors = [each for each in errors if each["type"] != "missing" or each["loc"] not in meant]
    messages = []
    for each in errors[:MAX_SHOWN]:
        place = each["loc"]
        line = next((lines[place[:n]] for n in range(len(place), 0, -1) if place[:n] in lines), 0)
        sentence = f"{_dotted(place)} {_problem(each)}".strip()
        ending = "" if sentence.endswith((".", "?")) else "."
        messages.append(f"{path}{f', line {line}' if line else ''}: {sentence}{ending}")
    if len(errors) > MAX_SHOWN:
        messages.append(f"There are {len(errors) - MAX_SHOWN} more mistakes.")
    return "\n".join(messages)


def _problem(error: ErrorDetails) -> str:
    place, kind, context = error["loc"], error["type"], error.get("ctx", {})
    if kind == "value_error":
        return str(context["error"])
    if kind == "extra_forbidden":
        return _unknown_key(place)
    if kind == "missing":
        if _section_at(place):
            return f"is missing. Add the section [{_dotted(place)}]"
        return "is missing. Add it" + (" above the first section" if len(place) == 1 else "")
    if kind == "literal_error":
        choices = re.findall(r"'([^']*)'", context["expected"])
        near = _nearest(str(error["input"]), choices)
        expected = context["expected"].replace("'", '"')
        if isinstance(error["input"], str) and error["input"] == expected:
            return f"must be {expected}, with no quotes"
        return f"must be {expected}" + (f'. Did you mean "{near}"?' if near else "")
    if kind == "list_type":
        if _section_at(place):
            return f"is a list of sections. Head each with [[{_dotted(place)}]]"
        return "must be a list, in [brackets]"
    if kind in ("model_type", "dict_type"):
        return "must be one section, as [name] heads it, or keys in {braces}"
    if kind in _PROBLEMS:
        return _PROBLEMS[kind].format(**context)
    return f"is not valid: {error['msg']}"


def _unknown_key(place: Place) -> str:
    homes = [home for home, section in _sections((), Config) if place[-1] in section.model_fields]
    if homes:
        where = (f"in [{_dotted(home)}]" if home else "above the first section" for home in homes)
        return f"is out of place. It belongs {' or '.join(where)}"
    if near := _near_key(place):
        return f"is unknown. Did you mean {near}?"
    section = _section_at(place[:-1])
    return "is unknown. " + (f"Use one of {', '.join(section.model_fields)}" if section else "")


def _near_key(place: Place) -> str | None:
    section = _section_at(place[:-1])
    return _nearest(str(place[-1]), section.model_fields) if section else None


def _nearest(word: str, choices: Iterable[str]) -> str | None:
    spellings = {choice.lower(): choice for choice in choices}
    near = get_close_matches(word.lower()[:100], spellings, n=1)
    return spellings[near[0]] if near else None


def _dotted(place: Place) -> str:
    """As in appliances[2].name, counting from 1."""
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{part[:100]}" for part in place)
    return "".join(char if char.isprintable() else "?" for char in "".join(parts))[1:]


def _section_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_section_in, get_args(annotation))), None)


def _sections(place: Place, section: type[BaseModel]) -> Iterator[tuple[Place, type[BaseModel]]]:
    yield place, section
    for key, field in section.model_fields.items():
        if inner := _section_in(field.annotation):
            yield from _sections((*place, key), inner)


def _section_at(place: Place) -> type[BaseModel] | None:
    return dict(_sections((), Config)).get(tuple(key for key in place if isinstance(key, str)))


def _places(text: str) -> Iterator[tuple[Place, int]]:
    """The line of each section and key, which tomllib does not keep."""
    table: Place = ()
    entries: Counter[Place] = Counter()  # of each list of sections so far
    for number, line in enumerate(text.split("\n"), start=1):
        if header := re.match(r"\s*(\[\[?)\s*([A-Za-z_][\w.-]*)\s*\]", line):
            table = ()
            for key in header[2].split("."):
                table = (*table, entries[table] - 1, key) if entries[table] else (*table, key)
            yield table, number
            if header[1] == "[[":
                entries[table] += 1
                table = (*table, entries[table] - 1)
                yield table, number
        elif entry := re.match(r"""\s*["']?([\w.-]+)["']?\s*=""", line):
            keys = entry[1].split(".")
            for depth in range(len(keys)):
                yield (*table, *keys[: depth + 1]), number
