import pytest

from benchmarks.random_faults import FAULTS, SETUPS, simulate


@pytest.mark.parametrize("setup", SETUPS)
@pytest.mark.slow
def test_random_faults_break_no_limit_and_leave_no_run_unexplained(setup):
    tally = simulate(days=0.4, seed=1, setup=setup)
    assert set(tally.faults) == set(FAULTS)
    assert {rule: count for rule, count in tally.broken.items() if count} == {}
    assert tally.statuses_s["protecting"] > 0.7 * tally.statuses_s.total()
