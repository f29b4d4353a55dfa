import pytest

from tests.support.drift import worst_error_by_day_pct


@pytest.mark.parametrize("factor", [0.9, 1.1])
@pytest.mark.slow
def test_with_a_reading_the_error_stays_under_two_percent_for_a_month(factor):
    assert max(worst_error_by_day_pct("all-day", factor, 30, reading=True)) < 2


def test_without_a_reading_the_error_grows():
    first, _, third = worst_error_by_day_pct("all-day", 0.9, 3, reading=False)
    assert third > first > 2
