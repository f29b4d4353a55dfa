"""What the meter shows of an appliance's runs after the battery's limit, and what that costs."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from emu.battery import Battery
from emu.clamp import clamp
from emu.config.model import RunsConfig
from emu.runs import typical_runs
from emu.series import Floats

METER_INTERVAL_S = 60  # the meter that the solver plans for


@dataclass(frozen=True)
class Exposure:
    """Over an even spread of runs. Energies are stored energy."""

    peak_w: Floats
    length_s: float  # the mean
    hidden: float  # the share of runs of which nothing shows
    imitable: float  # the share of which something shows that a decoy can show too
    run_wh: Floats  # what covering each run takes out of the battery
    decoy_wh: Floats  # what each decoy puts into it
    run_loss_wh: float
    decoy_loss_wh: float


def exposure(model: RunsConfig, battery: Battery, cover_w: float, lag_s: float) -> Exposure:
    """`cover_w` is the most that the battery takes off a run."""
    max_w = battery.rated_bounds_w()[1]

    def loss_w(power_w: float) -> float:
        return power_w - battery.stored_w(power_w)

    rows = []
    for steps in typical_runs(model):
        peak_w = max(watts for _, watts in steps)
        covered = [(seconds, -min(watts, cover_w)) for seconds, watts in steps]
        left = [(seconds, clamp(watts - cover_w, 0, max_w)) for seconds, watts in steps]
        # Each edge slips through for the lag, and is then paid back with the power to spare. The
        # meter shows that only if one of its intervals ends in between.
        edge_w = min(peak_w, cover_w)
        spare_w = cover_w - edge_w
        pulse_s = 2 * lag_s + lag_s * edge_w * (1 / max(spare_w, 1) + 1 / (max_w + edge_w))
        levels_w = [0, *(watts for _, watts in covered), 0]
        bursts = sum(abs(b - a) for a, b in pairwise(levels_w)) / max(2 * edge_w, 1)
        pulse_loss_ws = bursts * lag_s * (loss_w(min(edge_w, max_w)) + loss_w(-edge_w))
        rows.append(
            (
                peak_w,
                sum(seconds for seconds, _ in steps),
                max(0.0, 1 - pulse_s / METER_INTERVAL_S) ** bursts if spare_w > 0 else 0.0,
                peak_w - cover_w <= max_w,
                -sum(seconds * battery.stored_w(watts) for seconds, watts in covered) / 3600,
                sum(seconds * battery.stored_w(watts) for seconds, watts in left) / 3600,
                sum(seconds * loss_w(watts) for seconds, watts in covered) / 3600,
                sum(seconds * loss_w(watts) for seconds, watts in left) / 3600,
                pulse_loss_ws * (2 if spare_w > 0 else 0.5) / 3600,
            )
        )
    peaks_w, length_s, unseen, in_reach, run_wh, decoy_wh, run_loss, decoy_loss, pulse_loss = (
        np.array(rows).T
    )
    return Exposure(
        peak_w=peaks_w,
        length_s=float(length_s.mean()),
        hidden=float(unseen.mean()),
        imitable=float(((1 - unseen) * in_reach).mean()),
        run_wh=run_wh,
        decoy_wh=decoy_wh - pulse_loss,
        run_loss_wh=float(run_loss.mean()),
        decoy_loss_wh=float((decoy_loss + pulse_loss).mean()),
    )
