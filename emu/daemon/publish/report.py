"""From what the supervisor did to the state that is published: what shows, and why."""

from emu.config import Config
from emu.control.messages import Decision, Limit
from emu.daemon.publish.billing import Billing
from emu.daemon.publish.counters import Counters
from emu.daemon.publish.coverage import Coverage
from emu.daemon.publish.state import State, join_causes
from emu.saved import Memory
from emu.supervision.messages import Readings, Status, Verdict
from emu.supervision.supervisor import Supervisor
from emu.tariff import LiveForecast

STUCK_SOC = "inverter: its state of charge has stuck, so emu goes by its own estimate"
NOT_HELD = "doing what it can, while the rest of the load shows"
BEGAN_OUTSIDE = "its run began before the window, and is left to show"


class Reporter:
    def __init__(self, config: Config, forecast: LiveForecast, dry_run: bool) -> None:
        self._dry_run = dry_run
        self._coverage = Coverage(config.schedule())
        self._billing = Billing(config, forecast)
        self._counters = Counters(config.schedule())
        hides_runs = config.policy.traits.follows_plugs and config.policy.kind == "decoy"
        self._appliances = config.appliances if hides_runs else []
        self._resting = False
        self._left_to_show: list[str] = []

    def pause(self) -> None:
        """Say that nothing is known of the time since the last state."""
        self._coverage.pause()
        self._billing.pause()
        self._counters.pause()

    def remember(self) -> Memory:
        return self._coverage.remember() | self._billing.remember() | self._counters.remember()

    def recall(self, memory: Memory) -> None:
        self._coverage.recall(memory)
        self._billing.recall(memory)
        self._counters.recall(memory)

    def state(self, now: Readings, supervisor: Supervisor, verdict: Verdict) -> State:
        inputs, decision, (status, text, private, _) = (
            supervisor.inputs,
            verdict.decision,
            verdict.cause,
        )
        strategy, estimator = supervisor.in_use.strategy, supervisor.controller.estimator
        protecting, observing = (
            status in (Status.PROTECTING, Status.LIMITED),
            status is Status.OBSERVING,
        )
        cause, private_cause = ("", text) if private else (text, "")

        if self._appliances:
            self._note_runs(now, decision)
        unmet_w, limit = None, None
        if decision and decision.battery_w is not None:
            shortfall_w = supervisor.tracking.shortfall_w if verdict.set_point else 0.0
            unmet_w, limit = decision.unmet_w + shortfall_w, decision.limit
            early = [f"{name}: {BEGAN_OUTSIDE}" for name in self._left_to_show]
            private_cause = join_causes(limit or "", private_cause, *inputs.plugs.causes, *early)
        doubt = inputs.meter.doubt if inputs.house_w is not None else ""
        covered = protecting and not (cause or private_cause or inputs.missing_plugs or doubt)
        stuck = STUCK_SOC if estimator.reading_is_stuck else ""
        private_cause = join_causes(private_cause, inputs.solar.cause, stuck)
        self._coverage.note(now.wall_s, covered, (unmet_w or 0.0) if protecting else 0.0)
        billing, savings = self._billing, self._billing.savings
        billing.note(now.wall_s, now.monotonic_s, inputs.house_w, now.battery.watts, now.soc_pct)
        if status is not Status.OFF and (protecting or not cause):
            solar_cause = now.solar.cause if now.solar else ""
            others = (
                *inputs.missing_plugs,
                inputs.meter_cause or doubt,
                solar_cause,
                *[load.cause for load in now.excluded],
                billing.cause,
            )
            cause = join_causes(cause, *others, strategy.cause if decision else "")

        held = not (limit and limit is not Limit.SAVINGS) and status is not Status.LIMITED
        intent = strategy.intent if decision else None
        inverter_read = status is not Status.NO_INVERTER
        meter_read = inverter_read and not inputs.meter_cause
        house_w, solar_w = inputs.house_w, inputs.solar_w
        dumped_w = sum([load.draws_w for load in now.dump_loads])
        metered = now.meter is not None
        load_known = now.solar is None or solar_w is not None
        meter_w, counters = now.meter.watts if now.meter and meter_read else None, self._counters
        counters.note(now.wall_s, now.monotonic_s, meter_w, savings.against_no_battery)
        return State(
            now.wall_s,
            supervisor.mode,
            status,
            cause,
            self._dry_run,
            target_w=decision.target_w if decision else None,
            meter_w=meter_w,
            battery_w=now.battery.watts if inverter_read else None,
            command_w=decision.battery_w if decision and observing else verdict.command_w,
            soc_pct=decision.soc_pct if decision else now.soc_pct if inverter_read else None,
            drift_pct=estimator.drift_pct if decision and not observing else None,
            loss_wh=supervisor.controller.loss_wh,
            decoy=decision.decoy if decision else False,
            belief=decision.belief if decision else (),
            appliance_w=tuple([reading.watts for reading in now.appliances]),
            private_cause=private_cause,
            unmet_w=unmet_w,
            limit=limit.name.lower() if limit else None,
            covered_pct=self._coverage.covered_pct,
            shown_wh=self._coverage.shown_wh,
            solar_w=solar_w if inverter_read else None,
            load_w=house_w + (solar_w or 0.0) - dumped_w
            if house_w is not None and load_known
            else None,
            house_w=house_w,
            excluded_w=strategy.excluded_w if decision else None,
            import_price=billing.import_price,
            export_price=billing.export_price,
            plan=(intent if held else NOT_HELD) if intent else None,
            planned=strategy.planned() if decision else (),
            savings=savings.against_no_battery if metered else None,
            savings_vs_self_consumption=savings.against_self_consumption if metered else None,
            savings_today=counters.savings_today if metered else None,
            import_wh=counters.counts.import_wh if metered else None,
            export_wh=counters.counts.export_wh if metered else None,
            privacy=strategy.privacy,
            savings_since=billing.since,
            currency=billing.currency,
            month_peak_w=billing.month_peak_w,
        )

    def _note_runs(self, now: Readings, decision: Decision | None) -> None:
        """The decoy policy leaves alone a run that is under way as a window opens."""
        self._left_to_show = [
            each.name
            for each, plug in zip(self._appliances, now.appliances, strict=False)
            if decision
            and (plug.watts or 0.0) >= each.on_w
            and (self._resting or each.name in self._left_to_show)
        ]
        self._resting = decision is not None and decision.battery_w is None
