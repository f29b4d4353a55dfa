"""The virtual clock stands for real time."""

import pytest

LOADS_W = (400, 2400, 700, 3200, 300)  # a minute of each


@pytest.mark.slow
def test_five_minutes_end_alike_in_real_time_and_on_the_virtual_clock(emu_home):
    def run(real_time):
        home = emu_home("sungrow", real_time=real_time, waver_w=10, delay_s=1, learnt_days=14)
        home.load_w = lambda seconds: LOADS_W[int(seconds // 60) % 5]
        home.advance(300 - home.elapsed_s)
        truth = home.truth
        return truth.import_wh, truth.export_wh, truth.taken_wh, home.state.status

    virtual, real = run(False), run(True)
    print(virtual, real)
    assert real == pytest.approx(virtual, abs=3)  # each step of the load may be met a poll later
