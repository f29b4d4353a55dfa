"""What the words of a header or a register's name mean, in the languages of words.toml."""

import re
import tomllib
import unicodedata
from functools import cache, lru_cache
from pathlib import Path

Meanings = frozenset[str]  # keys of words.toml

_SIGNED = re.compile(
    r"(?<![^\W_])(?:([APQR]) ?([+-])(?!\w| \w)|([APQR])([+-])(?!\w)|([+-])([APQR])\b)"
)
_WORD_BREAK = re.compile(r"(?<=[a-z]{2})(?=[A-Z])|(?<=Wh)(?=[A-Z])")
_ID = re.compile(r"\d(?:-?\d){5}")
_UNITS = re.compile(r"[km]?wh?|k?watts?")
# Not the words for times, prices or remarks: "eind*" and "max*" would let a town and a name by.
_SHOWN = (
    *("import", "export", "consumption", "generation", "grid", "net", "tariff", "phase", "total"),
    *("energy", "power", "counter", "value", "other"),
    *("home", "roof", "battery", "charge", "discharge"),
)
_USAGE_AS_AMOUNT = re.compile(r"(?<=production|generation) usage\b")
_LONGEST_TEXT = 300


def _spelt_out(match: re.Match[str]) -> str:
    return f" {match[0].strip('+- ')}{'plus' if '+' in match[0] else 'minus'} "


@lru_cache(maxsize=4096)
def words_of(text: str) -> str:
    """Lower-case words without accents, parted by single spaces. A+ becomes "aplus"."""
    text = re.sub(r"kWh|kW(?![a-z])", r" \g<0> ", _SIGNED.sub(_spelt_out, text[:_LONGEST_TEXT]))
    letters = unicodedata.normalize("NFKD", _WORD_BREAK.sub(" ", text)).casefold()
    bare = "".join(char for char in letters if not unicodedata.combining(char))
    return " ".join(re.findall(r"[^\W_]+", bare))


@cache
def _patterns() -> dict[str, re.Pattern[str]]:
    def pattern(entry: str) -> str:
        before, after = (r"\w*" if char == "*" else "" for char in (entry[0], entry[-1]))
        return before + words_of(entry) + after

    entries = tomllib.loads(Path(__file__).with_name("words.toml").read_text("utf-8"))
    return {
        meaning: re.compile(rf"\b(?:{'|'.join(map(pattern, words))})\b")
        for meaning, words in entries.items()
    }


@lru_cache(maxsize=4096)
def meanings(text: str) -> Meanings:
    words = _USAGE_AS_AMOUNT.sub("", words_of(text))
    return frozenset(meaning for meaning, pattern in _patterns().items() if pattern.search(words))


def known_words(text: str, also: str = "") -> str:
    """Only units, words for electricity and those of `also`, and so no name, address or id."""
    words = words_of(text)
    known = set(re.findall(r"[^\W_]+", f"{words_of(also)} {also}"))
    for meaning in _SHOWN:
        known.update(" ".join(_patterns()[meaning].findall(words)).split())
    kept = (word for word in words.split() if word in known or _UNITS.fullmatch(word))
    return " ".join(word for word in kept if not holds_id(word))


def holds_id(text: str) -> bool:
    return bool(_ID.search(text))


def without_ids(text: str) -> str:
    return re.sub(r"[A-Za-z0-9]*\d{6}[A-Za-z0-9]*", "...", text)
