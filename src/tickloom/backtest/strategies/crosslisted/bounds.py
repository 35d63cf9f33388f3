"""The relative spread beyond which a round trip pays its costs. A quote is a bid and an ask."""

from typing import TypeAlias

from tickloom.compiled import inner

Quote: TypeAlias = tuple[float, float]
Fees: TypeAlias = tuple[float, float, float]  # for a share of each listing, and for a unit of money hedged


@inner
def gammas(first: Quote, second: Quote, rate: Quote) -> tuple[float, float]:
    """Return the long and the short spread."""
    return second[1] / first[0] / rate[0], second[0] / first[1] / rate[1]


@inner
def signal(
    first: Quote, second: Quote, rate: Quote, taus: tuple[float, float], fees: Fees, side: int, is_passive: bool
) -> tuple[float, float, float]:
    """Return the spread, its equilibrium and its bound, for taking ``side`` in the first listing against the second.

    A buyer needs the spread above its bound, and a seller below. ``taus`` are the long and the short equilibrium.
    """
    is_long = (side > 0) != is_passive
    long, short = gammas(first, second, rate)
    gamma = long if is_long else short
    tau = taus[0] if is_long else taus[1]
    first_fee, second_fee, hedge_fee = fees
    hedged_price = second[0] if is_long else second[1]
    cost = 2 * first_fee + 2 * second_fee / (tau * rate[0]) + 2 * hedge_fee * hedged_price / tau
    width = rate[1] / rate[0] * second[1] / second[0]
    if is_long:
        return gamma, tau, tau * width * (first[1] + side * cost) / first[0]
    return gamma, tau, tau / width * (first[0] + side * cost) / first[1]
