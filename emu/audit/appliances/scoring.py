"""Judging attackers on days that they did not learn from, with the uncertainty across days."""

from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from emu.audit.appliances.attackers.bayes import PaperBayesian
from emu.audit.appliances.attackers.interface import ApplianceAttacker, Guesses
from emu.audit.appliances.readings import LabelledReadings, Rows
from emu.series import Floats

FOLDS = 3
RESAMPLES = 1000
COVERAGE_PCT = 90


@dataclass(frozen=True)
class Estimate:
    """A figure, and the range that holds 90 % of its values when the days are resampled."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Risk:
    """The accumulated minimum Bayesian risk (AMBR), in wrong guesses an hour."""

    ambr: float
    ceiling: float  # that of an attacker who ignores the readings; no policy gets higher


def ratio(above: Floats, below: Floats) -> Estimate:
    """The ratio of two sums over days."""
    resampled = np.random.default_rng(0).integers(len(above), size=(RESAMPLES, len(above)))
    totals = below[resampled].sum(axis=1)
    ratios = above[resampled].sum(axis=1)[totals > 0] / totals[totals > 0]
    low, high = np.percentile(ratios, [50 - COVERAGE_PCT / 2, 50 + COVERAGE_PCT / 2])
    return Estimate(float(above.sum() / below.sum()), float(low), float(high))


def can_judge(readings: LabelledReadings) -> bool:
    """Whether there are runs both to learn from and to find."""
    return len(np.unique(readings.day[readings.on & readings.scored])) >= 2


class Attack:
    """An attacker's guesses for every day, each made after learning from other days alone."""

    def __init__(self, attacker: ApplianceAttacker) -> None:
        readings = self._readings = attacker.readings
        fold = _folds(readings)[readings.day]
        # On a busy machine the learners' threads wait for each other, and run many times slower.
        with threadpool_limits(1):
            by_fold = [
                attacker.guess(readings.scored & (fold != held), readings.scored & (fold == held))
                for held in np.unique(fold[readings.scored])
            ]
        self._guesses = Guesses(*map(np.concatenate, zip(*by_fold, strict=True)))
        self._sought = self._by_day(attacker.sought())

    def f_score(self) -> Estimate:
        """Over all days together, at the threshold that suits the attacker best."""
        found, chances = self._f_score_terms()
        return ratio(found, chances) if chances.any() else Estimate(0, 0, 0)

    def mean_daily_f_score(self) -> float:
        """As the paper takes it. Days with nothing to find and no guess are left out."""
        found, chances = self._f_score_terms()
        return float(np.mean(found[chances > 0] / chances[chances > 0])) if chances.any() else 0

    def errors_per_hour(self) -> float:
        """Misses and false alarms, at the threshold that makes them fewest."""
        _, found, guessed = self._by_threshold()
        errors = self._sought.sum() + np.min(guessed - 2 * found, initial=0)
        return float(errors / self._readings.scored.sum() * 3600 / self._readings.interval_s)

    def _f_score_terms(self) -> tuple[Floats, Floats]:
        """For each day, 2 TP and 2 TP + FP + FN."""
        rows, confidence, right, weight = self._guesses
        if not len(rows):
            return 0 * self._sought, self._sought
        thresholds, found, guessed = self._by_threshold()
        kept = confidence >= thresholds[np.argmax(found / (guessed + self._sought.sum()))]
        found_by_day = self._by_day(rows[kept & right], weight[kept & right])
        return 2 * found_by_day, self._sought + self._by_day(rows[kept], weight[kept])

    def _by_threshold(self) -> tuple[Floats, Floats, Floats]:
        """Each confidence from the highest down, with the right guesses and all guesses so far."""
        _, confidence, right, weight = self._guesses
        negated, rank = np.unique(-confidence, return_inverse=True)
        found, guessed = (
            np.bincount(rank, w).cumsum(dtype=float) for w in (weight * right, weight)
        )
        return -negated, found, guessed

    def _by_day(self, rows: Rows, weight: Floats | None = None) -> Floats:
        return np.bincount(self._readings.day[rows], weight, self._readings.days).astype(float)


def risk_on_meter(readings: LabelledReadings, bayesian: Attack) -> Risk:
    share_on = float(readings.on[readings.scored].mean())
    ceiling = min(share_on, 1 - share_on) * 3600 / readings.interval_s
    return Risk(bayesian.errors_per_hour(), ceiling)


def risk_as_in_paper(readings: LabelledReadings, target_w: Floats) -> Risk:
    ceiling = Attack(PaperBayesian(readings, np.zeros(len(target_w)))).errors_per_hour()
    return Risk(min(Attack(PaperBayesian(readings, target_w)).errors_per_hour(), ceiling), ceiling)


def _folds(readings: LabelledReadings) -> Rows:
    """Each day's fold. Days with runs are dealt out first, so that every fold gets its share."""
    runs = np.bincount(readings.day, readings.on & readings.scored)
    return np.argsort(np.argsort(runs == 0, kind="stable")) % FOLDS
