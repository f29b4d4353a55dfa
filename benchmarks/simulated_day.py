"""How long a test takes to pass a day on the virtual clock, with a reading each second.

python benchmarks/simulated_day.py [HOURS] [MAKE ...]

The load wavers, and a kettle boils every half hour. Fewer hours are scaled up to a day.
"""

import logging
import sys
import time

from emu.simulator.devices.catalogue import DEVICES, METERS
from emu.testing import SimulatedHome

TARGET_S = 20
LINES = {"TCP": False, "RTU": True}


def load_w(elapsed_s):
    return 2200 if elapsed_s % 1800 < 180 else 300


def day_s(make, hours, rtu):
    with SimulatedHome(make, rtu=rtu, load_w=load_w, waver_w=10, learnt_days=14) as home:
        began_s = time.perf_counter()
        home.advance(hours=hours)
        return (time.perf_counter() - began_s) * 24 / hours


def main(hours=1, *makes):
    logging.disable()
    print(f"{'Seconds a day':<18}{''.join(f'{line:>6}' for line in LINES)}   (target {TARGET_S})")
    for make in makes or [name for name in DEVICES if name not in METERS]:
        times_s = [day_s(make, float(hours), rtu) for rtu in LINES.values()]
        print(f"{make:<18}{''.join(f'{each:>6.0f}' for each in times_s)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
