"""What it costs to take Black and Scholes's early-exercise premium for NGARCH's own.

Puts under NGARCH are stepped back on a grid of log price and log variance. They may be exercised
once a step, and so, in the comparison, may those under Black and Scholes.
"""

import numpy as np
from scipy import interpolate, ndimage

from ngarch.surrogate import Params
from ngarch.surrogate._options.black import implied_deviations

RATE = 0.05
MODELS = {
    "index": Params(4.91e-5, 2.77e-6, 0.59, 0.2344 * 0.97, 0.87),
    "stock": Params(4.5e-4, 7.1e-5, 0.473, 0.42, 0.31),
}
Z, WEIGHTS = np.polynomial.hermite_e.hermegauss(15)


def puts(params, steps, x, log_h):
    """American and European puts on a strike of 1, at each log spot in `x`, starting from h0."""
    h, growth = np.exp(log_h)[:, None, None], RATE / 252
    next_x = x[:, None] + growth - h / 2 + np.sqrt(h) * Z
    next_h = params.beta0 + h * (params.beta1 + params.beta2 * (Z - params.leverage) ** 2)
    rows = np.interp(np.log(next_h), log_h, np.arange(len(log_h)))
    places = np.array(np.broadcast_arrays(rows, np.interp(next_x, x, np.arange(len(x)))))
    payoff = np.broadcast_to(np.maximum(1 - np.exp(x), 0), (len(log_h), len(x)))
    values = [payoff, payoff]
    for _ in range(steps):
        later = (ndimage.map_coordinates(each, places, mode="nearest") for each in values)
        held, european = (np.exp(-growth) * each @ WEIGHTS / WEIGHTS.sum() for each in later)
        values = [np.maximum(held, payoff), european]
    if len(log_h) == 1:
        return [each[0] for each in values]
    return [interpolate.CubicSpline(log_h, each)(np.log(params.h0)) for each in values]


def gaps(params, steps):
    """Within two deviations, over the spot: NGARCH's premium, and Black and Scholes's less it."""
    years, scale = steps / 252, np.sqrt(params.beta0 / (1 - params.persistence) * steps)
    x = 1.2 * scale * np.sinh(np.linspace(-2.8, 2.8, 241))
    log_h = np.linspace(np.log(params.beta0), np.log(0.05), 36)
    american, european = puts(params, steps, x, log_h)
    for i in np.searchsorted(x, scale * np.linspace(-2, 2, 9)):
        forward, spot = np.exp(x[i] + RATE * years), np.exp(x[i])
        value = (european[i] * np.exp(RATE * years) - max(1 - forward, 0)) / min(1, forward)
        variance = implied_deviations(-np.log([forward]), np.array([value]))[0] ** 2 / steps
        flat = puts(Params(variance, variance, 0, 0, 0), steps, x, np.log([variance]))
        own = american[i] - european[i]
        yield own / spot, (flat[0][i] - flat[1][i] - own) / spot


def main():
    print("| model | steps | largest premium, bp of spot | gap at the money | largest gap |")
    for name, params in MODELS.items():
        for steps in (21, 63, 252):
            own, gap = 1e4 * np.array(list(gaps(params, steps))).T
            worst = gap[np.nanargmax(np.abs(gap))]
            print(f"| {name} | {steps} | {own.max():.0f} | {gap[4]:+.1f} | {worst:+.1f} |")


if __name__ == "__main__":
    main()
