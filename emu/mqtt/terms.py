"""A power that comes in several terms: phases, inverters, or import and export apart.

The terms of one report arrive one after another, and a sum of new and old ones would show a step
that never happened. So they are held back until the report is whole. A sender may also leave out
what is unchanged, so a report ends as well with a pause, or when the next one begins.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from emu.mqtt.presets import PresetTopic

PAUSE_S = 0.5
ANY_ORDER_S = 0.25  # a term that comes out of turn later than this begins the next report


class Term(NamedTuple):
    watts: float | None
    heard_s: float = -math.inf  # as for a retained one, whose age is unknown
    problem: str = ""


class Terms:
    """The latest value of each. A term goes by the first of the feeds that carry it."""

    def __init__(self, feeds: Sequence[PresetTopic]) -> None:
        self._feeds = {(feed.export, feed.term): feed for feed in reversed(feeds)}
        self._counted = sorted(key for key, feed in self._feeds.items() if not feed.optional)
        self._terms: dict[tuple[bool, int], Term] = {}
        self._report: list[tuple[bool, int]] = []  # the terms that are held back
        self.report_s = -math.inf  # when the last of them came

    def counts(self, feed: PresetTopic) -> bool:
        return (feed.export, feed.term) in self._counted

    def put(self, feed: PresetTopic, term: Term) -> None:
        key = (feed.export, feed.term)
        self._terms[key] = term
        if key not in self._counted and key == max(self._feeds):
            self._counted = sorted(self._feeds)  # the last optional term shows that all belong
        if key in self._counted and term.heard_s > -math.inf:
            self._report.append(key)
            self.report_s = term.heard_s

    def ends_before(self, feed: PresetTopic, now_s: float) -> bool:
        """Whether this term belongs to the report after the one that is held back."""
        key = (feed.export, feed.term)
        late = now_s - self.report_s > ANY_ORDER_S
        return key in self._report or (late and any(key < each for each in self._report))

    def has_ended(self, now_s: float) -> bool:
        whole = len(self._report) == len(self._counted)
        return bool(self._report) and (whole or now_s - self.report_s >= PAUSE_S)

    def end_report(self) -> list[tuple[PresetTopic, Term]]:
        """Each term of the sum, with its sign."""
        self._report.clear()
        signed = []
        for export, place in self._counted:
            term = self._terms.get((export, place))
            other = self._terms.get((not export, place))
            if other and other.watts and other.watts > 0 and (term is None or term.watts == 0):
                # Power flows one way at a time, and the way that stays at zero is often not sent.
                if term is None:
                    continue
                term = self._terms[export, place] = Term(0.0, max(term.heard_s, other.heard_s))
            term = term or Term(None, problem="no reading yet")
            if export and term.watts:
                term = term._replace(watts=-term.watts)
            signed.append((self._feeds[export, place], term))
        return signed

    def forget(self) -> None:
        self._terms.clear()
        self._report.clear()
