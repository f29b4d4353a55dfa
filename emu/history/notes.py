"""Telling the owner what was assumed or left out, without repeating what identifies them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

from emu.history.cells.words import without_ids


@dataclass(frozen=True)
class Notes:
    say: Callable[[str], None]
    name_files: bool = False  # only among several, since a download's name may hold a meter id
    assumed: dict[str, None] = field(default_factory=dict)
    prefix: str = ""

    def about(self, path: Path) -> "Notes":
        return replace(self, prefix=f"{without_ids(path.name)}: ") if self.name_files else self

    def tell(self, text: str) -> None:
        self.say(self.prefix + text)

    def assume(self, text: str) -> None:
        """Also kept for the report, so `text` must hold nothing from a file but numbers."""
        self.assumed[text] = None
        self.tell(text)


def setting(key: str) -> str:
    """A flag with its key in the config, for a message."""
    return f"--{key.replace('_', '-')} or history.{key}"
