"""The variance of a sum whose correlations multiply along a chain."""

import numpy as np

from meterbook.series._clock import Floats


def chain_variance(u: Floats, link: Floats) -> float:
    """Return Σᵢ Σⱼ uᵢ uⱼ rᵢⱼ, where rᵢⱼ is the product of the links between i and j.

    Exponential correlation on any time steps has this form. Neighbouring blocks are merged in
    pairs, each keeping its sum as seen from either side, so the work is linear in ``len(u)``.

    >>> chain_variance(np.ones(3), np.array([0.5, 0.5]))
    5.5
    """
    variance = float(u @ u)
    from_left, from_right, across = u, u, np.ones(len(u))
    while len(across) > 1:
        if len(across) % 2:
            from_left, from_right, across, link = (
                np.append(x, 0.0) for x in (from_left, from_right, across, link)
            )
        join = link[::2]
        variance += 2 * float((from_right[::2] * join) @ from_left[1::2])
        from_left = from_left[::2] + across[::2] * join * from_left[1::2]
        from_right = from_right[1::2] + across[1::2] * join * from_right[::2]
        across, link = across[::2] * join * across[1::2], link[1::2]
    return max(variance, 0.0)
