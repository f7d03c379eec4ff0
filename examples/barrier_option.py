"""The price of a down-and-out call, with the plain call as a control variate."""

import math
from statistics import NormalDist

import numpy as np

import varred as vr

SPOT, STRIKE, BARRIER = 100.0, 100.0, 90.0
RATE, VOLATILITY, YEARS, FIXINGS = 0.05, 0.25, 1.0, 12


def payoffs(rng):
    """The discounted payoffs of both calls, on one path of monthly prices."""
    dt = YEARS / FIXINGS
    returns = rng.normal((RATE - VOLATILITY**2 / 2) * dt, VOLATILITY * math.sqrt(dt), FIXINGS)
    prices = SPOT * np.exp(np.cumsum(returns))
    call = math.exp(-RATE * YEARS) * max(prices[-1] - STRIKE, 0)
    return {"barrier": call if prices.min() > BARRIER else 0.0, "plain": call}


def black_scholes():
    """The price of the plain call."""
    spread, cdf = VOLATILITY * math.sqrt(YEARS), NormalDist().cdf
    d = (math.log(SPOT / STRIKE) + RATE * YEARS) / spread + spread / 2
    return SPOT * cdf(d) - STRIKE * math.exp(-RATE * YEARS) * cdf(d - spread)


if __name__ == "__main__":
    result = vr.estimate(payoffs, controls={"plain": black_scholes()}, atol=0.01, seed=1)
    print(result)
