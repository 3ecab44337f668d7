import numpy as np
import pytest

from ngarch.daemon._conventions.sessions import holiday_warning, load_exchange
from ngarch.surrogate import InputError
from tests.support import ns


@pytest.mark.parametrize(
    ("name", "start", "end", "steps"),
    [
        ("XNYS", "2024-12-30T16:00-05:00", "2025-01-03T16:00-05:00", 3),  # New Year.
        ("XNYS", "2025-01-08T16:00-05:00", "2025-01-10T16:00-05:00", 1),  # An unplanned closure.
        ("XNYS", "2024-11-27T16:00-05:00", "2024-11-29T11:15-05:00", 0.5),  # A half day.
        ("XNYS", "2025-03-07T12:45-05:00", "2025-03-10T12:45-04:00", 1),  # The clocks change.
        ("XNYS", "2025-06-06T16:15-04:00", "2025-06-09T09:30-04:00", 0),
        ("XNYS", "2018-12-31T16:00-05:00", "2023-12-29T16:00-05:00", 252 + 253 + 252 + 251 + 250),
        ("XLON", "2025-04-17T16:30+01:00", "2025-04-22T16:30+01:00", 1),
        ("XSHG", "2090-03-06T15:00+08:00", "2090-03-13T15:00+08:00", 5),  # Past its known years.
        ("XHKG", "2025-06-03T12:00+08:00", "2025-06-03T13:00+08:00", 0),  # Lunch.
        ("XSHG", "2025-06-03T09:30+08:00", "2025-06-03T14:00+08:00", 0.75),
        ("24/5", "2025-06-06T12:00Z", "2025-06-09T12:00Z", 1),
        ("us_futures", "2025-06-03T12:00Z", "2025-06-05T12:00Z", 2),
        ("24/7", "2025-06-06T08:00Z", "2025-06-08T20:00Z", 2.5),
    ],
)
def test_steps(name, start, end, steps):
    clock = load_exchange(name).calendar.clock
    assert clock(ns(end)) - clock(ns(start)) == pytest.approx(steps, abs=1e-9)


@pytest.mark.parametrize("name", ["XNYS", "XHKG", "us_futures", "24/7"])
def test_a_reading_does_not_depend_on_the_one_before(name):
    clock = load_exchange(name).calendar.with_night(0.3).clock
    times = [ns("2025-06-05T00:00Z") + quarter * 900 * 10**9 for quarter in range(700)]
    in_order = list(map(clock, times))
    for at in np.random.default_rng(0).integers(len(times), size=3000):
        assert clock(times[at]) == in_order[at]
    assert (np.diff(in_order) >= 0).all()


def test_holidays_that_are_not_known_are_said_to_be():
    assert "XSHG are known only until" in holiday_warning("XSHG", ns("2060-01-01T00:00Z"))
    assert holiday_warning("XNYS", ns("2060-01-01T00:00Z")) is None


def test_holidays_are_known_far_ahead():
    clock = load_exchange("XNYS").calendar.clock
    assert 1250 <= clock(ns("2045-01-01T00:00Z")) - clock(ns("2040-01-01T00:00Z")) <= 1260


@pytest.mark.parametrize("name", ["NOPE", "../x", ""])
def test_an_unknown_calendar_is_named(name):
    with pytest.raises(InputError, match="unknown calendar"):
        load_exchange(name)
