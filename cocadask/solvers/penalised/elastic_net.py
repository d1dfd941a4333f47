"""A small elastic net in Gram form, solved exactly by an active-set method."""

import numpy as np

from cocadask.data import Floats


def elastic_net(gram: Floats, target: Floats, l1_penalty: float, start: Floats) -> Floats:
    """argmin w'Hw - 2 b'w + penalty |w|_1, for a positive definite H that includes the ridge.

    With the signs fixed this is a linear system. A coefficient that would change its sign leaves,
    and one whose gradient exceeds the penalty enters. From a warm start, one solve often does.
    """
    w, signs = start.copy(), np.sign(start)
    threshold, rounding = l1_penalty / 2, 1e-13 * np.abs(target).max()
    for _ in range(100 * len(w)):  # Each pass descends, so only rounding could use these up.
        active = np.flatnonzero(signs)
        aim = np.linalg.solve(gram[np.ix_(active, active)], (target - threshold * signs)[active])
        crossing = aim * signs[active] < 0
        if crossing.any():
            now = w[active]
            share = now[crossing] / (now[crossing] - aim[crossing])
            w[active] += share.min() * (aim - now)
            leaving = active[crossing][share == share.min()]
            w[leaving] = signs[leaving] = 0
            continue
        w[active] = aim
        gradient = target - gram @ w
        entering = (signs == 0) & (np.abs(gradient) > threshold + rounding)
        if not entering.any():
            break
        signs[entering] = np.sign(gradient[entering])
    return w
