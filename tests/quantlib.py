"""QuantLib's American and European options, as an independent reference."""

from typing import NamedTuple

import QuantLib as ql  # noqa: N813

_TODAY = ql.Date(2, 6, 2025)


class Stock(NamedTuple):
    spot: float = 100.0
    rate: float = 0.05
    dividend_yield: float = 0.0
    dividends: tuple[tuple[int, float], ...] = ()
    """Days until each goes ex, and its cash."""

    def _process(self, vol):
        ql.Settings.instance().evaluationDate = _TODAY
        rate, paid = (
            ql.YieldTermStructureHandle(ql.FlatForward(_TODAY, level, ql.Actual365Fixed()))
            for level in (self.rate, self.dividend_yield)
        )
        flat = ql.BlackConstantVol(_TODAY, ql.NullCalendar(), vol, ql.Actual365Fixed())
        spot = ql.QuoteHandle(ql.SimpleQuote(self.spot))
        return ql.BlackScholesMertonProcess(spot, paid, rate, ql.BlackVolTermStructureHandle(flat))

    def forward(self, days):
        growth = ql.InterestRate(
            self.rate - self.dividend_yield, ql.Actual365Fixed(), ql.Continuous, ql.NoFrequency
        ).compoundFactor
        paid = sum(cash / growth(ex / 365) for ex, cash in self.dividends if ex <= days)
        return (self.spot - paid) * growth(days / 365)

    def option(self, days, strike, vol, is_call, american=True, grid=800):
        """Priced by the integral-equation engine where that applies, and else on a fine grid."""
        expiry, process = _TODAY + int(days), self._process(float(vol))
        payoff = ql.PlainVanillaPayoff(ql.Option.Call if is_call else ql.Option.Put, float(strike))
        exercise = ql.AmericanExercise(_TODAY, expiry) if american else ql.EuropeanExercise(expiry)
        option, paid = (
            ql.VanillaOption(payoff, exercise),
            [d for d in self.dividends if d[0] <= days],
        )
        schedule = ql.DividendVector([_TODAY + ex for ex, _ in paid], [cash for _, cash in paid])
        if not american:
            option.setPricingEngine(ql.AnalyticDividendEuropeanEngine(process, schedule))
        elif paid or min(self.rate, self.dividend_yield) < 0:
            scheme, model = ql.FdmSchemeDesc.Douglas(), ql.FdBlackScholesVanillaEngine.Escrowed
            settings = 4 * grid, grid, 2, scheme, False, -ql.nullDouble(), model
            option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, schedule, *settings))
        else:
            option.setPricingEngine(
                ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.accurateScheme())
            )
        return option

    def price(self, *contract, **settings):
        return self.option(*contract, **settings).NPV()
