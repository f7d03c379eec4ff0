"""The chance that a steel beam yields under the worst load of a year: a rare event."""

import math

import varred as vr

SPAN = 6.0  # m


def fails(rng, modulus=600.0):
    """Whether the moment at midspan exceeds the capacity. `modulus` is the section's, in cm³."""
    strength = rng.lognormal(math.log(380), 0.07)  # MPa
    section = rng.lognormal(math.log(modulus), 0.04)  # cm³
    dead = rng.normal(12, 1.2)  # kN/m
    live = rng.gumbel(8, 2)  # kN/m
    capacity = strength * section / 1000  # kN m
    moment = (dead + live) * SPAN**2 / 8  # kN m
    return vr.event(capacity - moment)


if __name__ == "__main__":
    result = vr.estimate(fails, rtol=0.005, seed=1)
    print(result)
    print(result.details["why"])
