"""Whether the test step of `emu doctor` finds one sign, scale or code made wrong in a profile.

Each runs against the simulated make on a virtual clock. All makes take a few minutes:

    python -m benchmarks.wrong_profiles [--sun W] [MAKE ...]
"""

import argparse
import tempfile
from collections.abc import Iterator
from copy import deepcopy
from typing import Any
from unittest.mock import patch

from emu.config import Config
from emu.devices.connect import open_inverter, open_meter
from emu.devices.profile import load_profile, shipped_profiles
from emu.devices.schema import Profile, registers_set_to
from emu.errors import EmuError
from emu.onboarding.checks.finding import Finding
from emu.onboarding.step import InverterProof
from emu.testing.virtual import VirtualLines
from tests.support.sim import ACCEPTED, HandClock, simulated

MAKES = [name for name in shipped_profiles() if not name.startswith("sdm")]
SCALES = {"sign": -1, "times 10": 10, "a tenth": 0.1}
POWERS = ("power_w", "magnitude_w", "grid_w", "grid_magnitude_w")
CODES = {
    *("remote", "side", "quantity", "mode", "authority", "grid_charging", "rs485_control"),
    *("direction", "external_control", "after_timeout", "dispatch", "ems_mode", "ess_mode"),
}


def wrong_profiles(make: str) -> Iterator[tuple[str, Profile]]:
    """Each power's sign and scale, and each fixed number that is written, one at a time."""
    profile = load_profile(make, "inverter")
    control = profile.control_for(grid=True)
    section = "control" if control is profile.control else "grid_control"
    keys = profile.model_dump(exclude_unset=True)
    readings = profile.readings
    powers = [readings.battery_w[0], *readings.grid_w[:1]]
    powers += registers_set_to([*control.command, *control.hold], *POWERS)
    for name in dict.fromkeys(powers):
        for label, factor in SCALES.items():
            wrong = deepcopy(keys)
            wrong["registers"][name]["scale"] = factor * profile.registers[name].scale
            yield f"{name}: {label}", Profile.model_validate(wrong)
    for sequence in ("take", "command", "hold", "release"):
        steps = getattr(control, sequence)
        for index, step in enumerate(steps):
            for place, (name, to) in enumerate(step.parts):
                if isinstance(to, int) and name in CODES:
                    wrong, code = deepcopy(keys), _other_code(name, to, control)
                    changed: dict[str, Any] = wrong[section][sequence][index]
                    if isinstance(changed["to"], list):
                        changed["to"][place] = code
                    else:
                        changed["to"] = code
                    when = f" when {step.when}" if step.when else ""
                    yield f"{sequence}{when}: {name} {code} for {to}", Profile.model_validate(wrong)


def _other_code(name: str, code: int, control: Any) -> int:
    """Another that the profile writes there, since the device would refuse a made-up one."""
    steps = [*control.command, *control.hold, *control.take, *control.release]
    known = [to for step in steps for each, to in step.parts if each == name]
    return next((to for to in known if isinstance(to, int) and to != code), abs(code - 1))


def findings(make: str, profile: Profile | None = None, **home: Any) -> list[Finding]:
    """Of the test step, with the shipped profile unless another is given."""
    clock = HandClock()
    sim = simulated(make, clock, **{"delay_s": 1, "self_consume": True, **home})
    clock.advance(10)
    profile = profile or load_profile(make, "inverter")
    found: list[Finding] = []
    with (
        tempfile.TemporaryDirectory() as folder,
        patch("emu.devices.profile.load_profile", return_value=profile),
    ):
        config = Config.model_validate(
            {
                "timezone": "UTC",
                "battery": {"capacity_wh": 5000, "max_charge_w": 2500, "max_discharge_w": 2500},
                "appliances": [{"name": "kettle"}],
                "inverter": {"profile": make, "serial_port": f"{folder}/unused", **ACCEPTED},
                "meter": {},
                "daemon": {"state_dir": folder},
            }
        )
        inverter = open_inverter(
            config.inverter, writable=False, grid=True, lines=VirtualLines(sim, clock)
        )
        read_meter = lambda: sim.truth().meter_w  # noqa: E731
        if profile.reads_grid:
            read_meter = open_meter(config.meter, config.inverter, inverter).read
        test = InverterProof(
            config, inverter, read_meter, None, lambda _: clock.advance(0.5), clock
        )
        try:
            with patch("emu.daemon.handover.control.LAST_TRY_S", 0):
                test.run(found.append)
        except EmuError as error:
            found.append(Finding("FAIL", "step", str(error)))
    return found


def failure(found: list[Finding]) -> str:
    return next((f"{each.subject}: {each.text}" for each in found if each.verdict == "FAIL"), "")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("makes", nargs="*", default=MAKES)
    parser.add_argument("--sun", type=float)
    flags = parser.parse_args()
    caught = total = 0
    for make in flags.makes:
        if problem := failure(findings(make, solar_w=flags.sun)):
            raise SystemExit(f"{make} fails as it is shipped. {problem}")
        wrong = dict(wrong_profiles(make))
        slipped = [
            label
            for label, profile in wrong.items()
            if not failure(findings(make, profile, solar_w=flags.sun))
        ]
        caught, total = caught + len(wrong) - len(slipped), total + len(wrong)
        print(f"{make}: {len(wrong) - len(slipped)} of {len(wrong)} fail", flush=True)
        for label in slipped:
            print(f"    passes: {label}")
    print(f"In all, {caught} of {total} fail")


if __name__ == "__main__":
    main()
