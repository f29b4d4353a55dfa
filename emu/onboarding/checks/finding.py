"""What the doctor reports."""

from typing import Literal, NamedTuple


class Finding(NamedTuple):
    verdict: Literal["ok", "note", "warn", "FAIL"]
    subject: str
    text: str
    shared: str = ""  # what an owner may send in of it; by default, only the verdict
    undecided: bool = False  # it may be a fault, which only a test step can tell
    figures: dict[str, float] | None = None  # what was measured, for a program to read

    def public(self) -> "Finding":
        """For a text that holds no address, name or reading of the household."""
        return self._replace(shared=self.text)
