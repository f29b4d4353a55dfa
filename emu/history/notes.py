"""Telling the owner what was assumed or left out, without repeating what identifies them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from emu.history.cells.words import without_ids

_MOST_ALIKE = 3  # notes that differ only in their numbers


class _Note(NamedTuple):
    text: str
    file: str
    is_assumption: bool


@dataclass(frozen=True)
class Notes:
    """They are gathered, so that a folder with a file for each day gets each note once."""

    name_files: bool = False  # only among several, since a download's name may hold a meter id
    _file: str = ""
    _notes: dict[_Note, None] = field(default_factory=dict)

    def about(self, path: Path) -> "Notes":
        return replace(self, _file=without_ids(path.name)) if self.name_files else self

    def tell(self, text: str) -> None:
        self._notes[_Note(text, self._file, False)] = None

    def assume(self, text: str) -> None:
        """Also kept for the report, so `text` must hold nothing from a file but numbers."""
        self._notes[_Note(text, self._file, True)] = None

    def compare(self, summed: float, stated: float) -> None:
        """A sum of readings with the file's own total, which may be rounded."""
        if abs(abs(summed) - abs(stated)) > 0.02 * abs(stated) + 0.5:
            self.assume(
                f"Readings add up to {summed:,.1f} where the file's own total is {stated:,.1f}. "
                "Some may be missing or misread."
            )

    @property
    def assumed(self) -> list[str]:
        return [text for text, notes in self._merged() if notes[0].is_assumption]

    @property
    def lines(self) -> Iterator[str]:
        for text, notes in self._merged():
            files = list(dict.fromkeys(note.file for note in notes if note.file))
            more = f" and {len(files) - 1:,} more" if len(files) > 1 else ""
            yield f"{files[0]}{more}: {text}" if files else text

    def _merged(self) -> Iterator[tuple[str, list[_Note]]]:
        kinds: dict[str, dict[str, list[_Note]]] = {}
        for note in self._notes:
            texts = kinds.setdefault(re.sub(r"\d[\d,.]*", "0", note.text), {})
            texts.setdefault(note.text, []).append(note)
        for texts in kinds.values():
            if len(texts) <= _MOST_ALIKE:
                yield from texts.items()
            else:
                notes = [note for alike in texts.values() for note in alike]
                yield f"{notes[0].text} Likewise {len(notes) - 1:,} more times.", notes


def setting(key: str) -> str:
    """A flag with its key in the config, for a message."""
    return f"--{key.replace('_', '-')} or history.{key}"
