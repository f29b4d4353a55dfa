"""How a plug's watts compare with the meter's.

A plug that reads 3 % low leaves 55 W of every kettle run on the meter, and decoys would lack that.
"""

import numpy as np

from emu.runs import STANDBY_SHARE, spans_on
from emu.series import History

FEWEST_RUNS = 10
SCALE_RANGE = (0.8, 1.25)  # beyond that it is no error of scale, but a wrong column or unit


def plug_scale(slots: History, column: int, on_w: float) -> float:
    """The meter's watts for each of the plug's; 1 unless the runs clearly say otherwise."""
    # A mains that is coarser than the slots spreads each run over the time around it.
    if slots.mains_w is None or slots.mains_is_coarse:
        return 1.0
    plug_w = slots.appliance_w[:, column]
    rest_w = slots.mains_w - slots.appliance_w.sum(axis=1)
    scales = []
    for rows in slots.stretches():
        for start, stop in spans_on(plug_w, rows, on_w):
            # Clear of the slots that hold the run's edges, where the two differ in timing too.
            before, span, after = start - 2, slice(start + 1, stop - 1), stop + 1
            if before < rows.start or after >= rows.stop or stop - start < 3:
                continue
            if max(plug_w[before], plug_w[after]) < 4 * STANDBY_SHARE * on_w:
                unexplained_w = rest_w[span] - (rest_w[before] + rest_w[after]) / 2
                scales.append(1 + unexplained_w.sum() / plug_w[span].sum())
    if len(scales) < FEWEST_RUNS:
        return 1.0
    low, median, high = np.quantile(scales, [0.25, 0.5, 0.75])
    if abs(median - 1) < 2 * (high - low) / np.sqrt(len(scales)):  # two standard errors
        return 1.0
    return round(float(np.clip(median, *SCALE_RANGE)), 3)
