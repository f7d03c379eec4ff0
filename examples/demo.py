"""A model in ordinary Python, its mean to five digits, and which method pays for it."""

import numpy as np

import varred as vr


def bridge(rng: np.random.Generator) -> float:
    """The shortest path through a network of five links."""
    a, b, c, d, e = rng.uniform(0, [1, 2, 3, 1, 2])
    return min(a + d, b + e, a + c + e, b + c + d)


if __name__ == "__main__":
    print(vr.estimate(bridge, rtol=1e-5, seed=1))
    print(f"\nThe exact mean is 1339/1440 = {1339 / 1440:.9f}. The methods side by side:\n")
    print(vr.compare(vr.problems.bridge(), n=2**24, seed=1))
