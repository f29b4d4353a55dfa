from benchmarks.year import CEILING_PCT, LASTING, RESERVE_PCT, SUDDEN, simulate


def test_days_of_random_faults_break_no_limit():
    tally = simulate(days=2, seed=1, fault_every_s=1200)
    assert set(tally.faults) == {*LASTING, *SUDDEN}
    assert {rule: count for rule, count in tally.broken.items() if count} == {}
    assert RESERVE_PCT - 0.5 < tally.least_pct < tally.most_pct < CEILING_PCT + 0.5
    assert tally.statuses_s["protecting"] > 0.8 * 2 * 86400
