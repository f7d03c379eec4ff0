"""Which of two ordering rules costs less, judged on the same weeks of demand."""

from functools import partial

import varred as vr

WEEKS, MEAN_DEMAND, FIRST_STOCK = 26, 20, 25
HOLDING_COST, SHORTAGE_COST = 1.0, 4.0


def season(rng, fill_to, largest_order):
    """The weekly cost and lost sales. An order takes a week to arrive; unmet demand is lost."""
    stock, cost, lost = FIRST_STOCK, 0.0, 0
    for demand in rng.poisson(MEAN_DEMAND, WEEKS):
        order = min(fill_to - stock, largest_order)
        sold = min(demand, stock)
        cost += HOLDING_COST * (stock - sold) + SHORTAGE_COST * (demand - sold)
        lost += demand - sold
        stock += order - sold
    return {"cost": cost / WEEKS, "lost": lost / WEEKS}


top_up = partial(season, fill_to=44, largest_order=44)
capped = partial(season, fill_to=44, largest_order=21)

if __name__ == "__main__":
    result = vr.difference(top_up, capped, atol=0.002, seed=1)
    print(result)
    costs = result["cost"].details
    print(f"A week costs {costs['mean_a']:.2f} with top-ups, and {costs['mean_b']:.2f} if capped.")
