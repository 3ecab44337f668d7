import numpy as np
import pytest
import QuantLib as ql  # noqa: N813

from ngarch.daemon import Flag
from ngarch.daemon._conventions.sessions import load_exchange
from ngarch.daemon._options import NIGHT_SHARE
from ngarch.replay._heston.day import SCENARIOS, Day
from ngarch.replay._heston.model import Heston
from ngarch.replay._options import HestonOptions
from ngarch.surrogate import InputError
from tests.support import inside_spread, make_engine, ns, pack, rows, tick

LEWIS = Heston(0.04, 4, 0.25, 1, -0.5)
FANG_OOSTERLEE = Heston(0.0175, 1.5768, 0.0398, 0.5751, -0.5711)
ANDERSEN = Heston(0.04, 0.5, 0.04, 1, -0.9)


def day(**options):
    return Day(HestonOptions(**options), load_exchange("XNYS"))


@pytest.mark.parametrize(
    ("model", "rates", "years", "strike", "is_call", "price", "tolerance"),
    [
        (LEWIS, (0.01, 0.02), 1, 80, True, 26.774758743998854, 1e-8),
        (LEWIS, (0.01, 0.02), 1, 100, True, 16.070154917028834, 1e-8),
        (LEWIS, (0.01, 0.02), 1, 120, True, 9.024913483457836, 1e-8),
        (LEWIS, (0.01, 0.02), 1, 80, False, 7.958878113256768, 1e-8),
        (LEWIS._replace(v0=0.01), (0.01, 0.02), 0.01, 95, False, 4.61954855653851e-4, 1e-8),
        (LEWIS._replace(v0=0.01), (0.01, 0.02), 0.01, 100, True, 0.467782671512844, 1e-8),
        (LEWIS._replace(v0=0.01), (0.01, 0.02), 0.01, 105, True, 2.5274478231947e-6, 1e-8),
        (FANG_OOSTERLEE, (0, 0), 1, 100, True, 5.7851554, 1e-7),
        (FANG_OOSTERLEE, (0, 0), 10, 100, True, 22.318945791, 1e-8),
        (ANDERSEN, (0, 0), 10, 70, True, 35.8497697, 1e-7),
        (ANDERSEN, (0, 0), 10, 100, True, 13.08467014, 1e-7),
        (ANDERSEN, (0, 0), 10, 140, True, 0.29577444, 1e-7),
    ],
)
def test_published_prices(model, rates, years, strike, is_call, price, tolerance):
    forward = 100 * np.exp((rates[0] - rates[1]) * years)
    ours = model.price(years=years, strike=strike, forward=forward, is_call=is_call)
    assert ours * np.exp(-rates[0] * years) == pytest.approx(price, abs=tolerance)


@pytest.mark.parametrize("seed", range(5))
def test_both_pricers_match_quantlib(seed):
    rng = np.random.default_rng(seed)
    model = Heston(*rng.uniform([0.01, 0.5, 0.02, 0.1, -0.9], [0.3, 4, 0.1, 0.9, 0.3]))
    today = ql.Settings.instance().evaluationDate = ql.Date(2, 6, 2025)
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    process = ql.HestonProcess(flat, flat, ql.QuoteHandle(ql.SimpleQuote(1.0)), *model)
    engine = ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-12, 100_000)
    days = rng.integers(2, 700, 12)
    strikes, theirs = np.exp(rng.normal(size=12) * np.sqrt(0.06 * days / 365)), []
    for count, strike in zip(days.tolist(), strikes, strict=True):
        payoff = ql.PlainVanillaPayoff(ql.Option.Call if strike > 1 else ql.Option.Put, strike)
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + count))
        option.setPricingEngine(engine)
        theirs.append(option.NPV())
    exact = model.price(years=days / 365, strike=strikes, forward=1.0, is_call=strikes > 1)
    quick = model.time_values(days / 365, np.arange(12), np.log(strikes)) * np.minimum(strikes, 1)
    np.testing.assert_allclose(exact, theirs, atol=1e-9)
    np.testing.assert_allclose(quick, theirs, atol=1e-6)


def test_a_seed_fixes_the_day():
    first, again, other = (list(map(pack, day(ticks=3, seed=seed))) for seed in (1, 1, 2))
    assert first == again != other


def test_paths_have_the_models_variance_and_correlation():
    _, spots, models = zip(*day(interval=1)._path(), strict=True)
    returns, variance = np.diff(np.log(spots)), np.array([model.v0 for model in models])
    model, years = SCENARIOS["calm"].model, (1 - NIGHT_SHARE) / 252
    assert np.sum(returns**2) == pytest.approx(variance.mean() * years, rel=0.04)
    assert np.sum(np.diff(variance) ** 2) == pytest.approx(
        model.sigma**2 * variance.mean() * years, rel=0.04
    )
    assert np.corrcoef(returns, np.diff(variance))[0, 1] == pytest.approx(model.rho, abs=0.02)


def test_quotes_look_like_an_exchanges():
    (message,) = day(ticks=1, date="2026-06-01")
    expiries = np.unique(message["expiry_ns"])
    assert ns("2026-06-18T16:00-04:00") in expiries  # That Friday is a holiday.
    assert ns("2026-07-17T09:30-04:00") in expiries
    assert (message["strike"] % 5 == 0).all()
    assert (message["bid"] < message["ask"]).all()
    np.testing.assert_allclose(message["ask"] * 20, np.rint(message["ask"] * 20))


def test_updates_and_snapshots_build_the_same_book():
    books, sizes = [], []
    for feed in ("snapshots", "updates"):
        engine = make_engine()
        for message in day(ticks=5, feed=feed):
            engine.accept("SPX", pack(message))
        books.append(engine.book("SPX").quotes())
        sizes.append(len(message["bid"]))
    assert (books[0] == books[1]).all()
    assert sizes[1] < sizes[0]


def test_the_papers_grid_is_fitted_as_closely_as_the_exact_model_can():
    (message,) = Day(HestonOptions(scenario="paper", ticks=1), load_exchange("24/7"))
    _, prices = tick(make_engine(calendar="24/7", objective="price"), message)
    assert len(prices["price"]) == 240
    assert np.mean(np.abs(prices["price"] - message["bid"]) / message["strike"]) < 1e-4


def test_a_day_with_no_session_is_refused():
    with pytest.raises(InputError, match="no session on 2025-01-09"):
        day(date="2025-01-09")


@pytest.mark.parametrize(
    ("feed", "least_inside", "last_status"),
    [("rotating", 0.95, "ok"), ("lagged", 0.95, "ok"), ("frozen", 0.95, "degraded")],
)
def test_the_engine_follows_each_kind_of_feed_through_a_crash(feed, least_inside, last_status):
    options, exchange = HestonOptions(interval=1, ticks=80, scenario="crash"), load_exchange("XNYS")
    *_, truth = Day(options, exchange).snapshots()
    engine, sizes = make_engine(), []
    for message in Day(options.model_copy(update={"feed": feed}), exchange):
        fit, prices = tick(engine, message)
        sizes.append(len(message["bid"]))
    vouched = prices["flags"] & Flag.DOUBTFUL == 0
    assert max(sizes[12:]) < 0.6 * sizes[0]
    assert (fit["status"], vouched.all()) == (last_status, last_status == "ok")
    assert inside_spread(prices, rows(truth, vouched)).mean() > least_inside
