"""The informed attacker: a learner that has seen the protected meter beside the truth."""

from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.ensemble import ExtraTreesClassifier, HistGradientBoostingClassifier

from emu.audit.appliances.attackers.features import describe
from emu.audit.appliances.attackers.interface import ApplianceAttacker, Guesses
from emu.audit.appliances.readings import LabelledReadings, Mask, Rows
from emu.series import Floats

# Beyond so many rows, a weighted sample stands for the rest.
MAX_LEARNT = 4_000  # of "on" and of "off", each
MAX_TRIED = 50_000  # of "off"; every "on" is tried
BUSY_SPAN_S = 300
BINS = 128


class Informed(ApplianceAttacker):
    name = "informed"

    def __init__(self, readings: LabelledReadings) -> None:
        super().__init__(readings)
        random = np.random.default_rng(0)
        scored = np.flatnonzero(readings.scored)
        on, interest = readings.on[scored], _interest(readings, scored)
        draw = random.random(len(scored))
        tried, learnt = (_chances(on, interest, most) for most in (MAX_TRIED, MAX_LEARNT))
        tried[on] = 1
        kept = draw < tried
        self._rows, self._on = scored[kept], on[kept]
        self._weight = 1 / tried[kept]
        self._learnt = (draw < learnt)[kept]
        self._learnt_weight = 1 / learnt[kept]
        self._features = _binned(describe(readings, self._rows), self._learnt)

    def guess(self, train: Mask, test: Mask) -> Guesses:
        lessons, asked = train[self._rows] & self._learnt, test[self._rows]
        confidence = np.zeros(asked.sum())
        if self._on[lessons].all():
            confidence += 1
        elif self._on[lessons].any() and asked.any():
            examples = (self._features[lessons], self._on[lessons], self._learnt_weight[lessons])
            questions = self._features[asked]
            with config_context(assume_finite=True, skip_parameter_validation=True):  # for speed
                for model in _learners():
                    confidence += model.fit(*examples).predict_proba(questions)[:, 1]
        return Guesses(self._rows[asked], confidence, self._on[asked], self._weight[asked])


def _learners() -> list[Any]:
    """Boosting finds fine tells; the forest keeps its head where runs are few. Their votes add."""
    return [
        HistGradientBoostingClassifier(
            max_iter=100,
            learning_rate=0.07,
            max_leaf_nodes=16,
            min_samples_leaf=10,
            l2_regularization=3,
            max_features=0.3,
            max_bins=BINS,
            early_stopping=False,
            random_state=0,
        ),
        ExtraTreesClassifier(50, min_samples_leaf=3, max_features=0.3, random_state=0),
    ]


def _binned(features: Floats, sample: Mask) -> Floats:
    """Each value's quantile. The learner would do this itself, but slowly where it has weights."""
    edges = np.quantile(features[sample], np.arange(1, BINS) / BINS, axis=0)
    for column, column_edges in zip(features.T, edges.T, strict=True):
        column[:] = np.searchsorted(column_edges, column)
    return features


def _interest(readings: LabelledReadings, rows: Rows) -> Floats:
    """How easily each row might be taken for a run: a quiet night teaches little."""
    reach = max(2, int(BUSY_SPAN_S // readings.interval_s))
    steps = np.abs(np.diff(readings.meter_w, prepend=readings.meter_w[0])) / readings.on_w
    moved = np.cumsum(steps)
    first, last = readings.stretch(rows)
    before = moved[rows] - moved[np.maximum(rows - reach, first)]
    after = moved[np.minimum(rows + reach, last)] - moved[rows]
    return np.asarray(0.05 + np.minimum(np.minimum(before, after), 1))


def _chances(on: Mask, interest: Floats, most: int) -> Floats:
    """Each row's chance to be among at most about `most` of its class."""
    chances = np.ones(len(on))
    if on.sum() > most:
        chances[on] = most / on.sum()
    if (~on).sum() > most:
        chances[~on] = np.minimum(1, most * interest[~on] / interest[~on].sum())
    return chances
