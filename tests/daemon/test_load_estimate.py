from emu.daemon.load_estimate import LoadEstimate


def test_a_load_that_has_lasted_is_believed_however_the_battery_swings():
    estimate, found_w = LoadEstimate(delay_s=3), []
    for second, load_w in enumerate([2000] * 5 + [100] * 12):
        battery_w = -2000 * (second % 2)
        estimate.note_command(second, -2000 - battery_w)
        estimate.note_battery(second, battery_w)
        found_w.append(estimate.load_w(load_w + battery_w, second))
    assert found_w[4] == 2000
    assert found_w[-2:] == [100, 100]


def test_the_noise_of_a_steady_meter_stays_out_while_the_battery_swings():
    estimate, found_w = LoadEstimate(delay_s=3), set()
    for second in range(60):
        battery_w = -2000 * (second % 2)
        estimate.note_battery(second, battery_w)
        found_w.add(estimate.load_w(500 + 5 * (second % 3) + battery_w, second))
    assert max(found_w) - min(found_w) <= 10
    assert estimate.load_w(520 + battery_w, 60) in found_w


def test_a_battery_that_gives_less_than_asked_is_not_wound_up_by_a_frozen_meter():
    estimate, command_w = LoadEstimate(delay_s=3, followed=True), 0
    for second in range(120):
        estimate.note_battery(second, 0.7 * command_w)
        command_w = -estimate.load_w(1500, second)
        estimate.note_command(second, command_w)
    assert command_w == -1500


def test_a_discharge_that_the_inverter_has_cut_is_believed_though_the_meter_repeats_itself():
    estimate = LoadEstimate(delay_s=3, followed=True)
    estimate.note_command(0, -4000)
    for second in range(40):
        # The load falls from 4000 to -2800 W. The meter has the cut before the battery's reading.
        estimate.note_battery(second, -4000 if second <= 10 else 0)
        load_w = estimate.load_w(0 if second < 10 else -2800, second)
        estimate.note_command(second, min(-load_w, 0))
    assert load_w == -2800
