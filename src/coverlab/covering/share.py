"""The least cost that meets all but some of the weight."""

import math

import numpy as np

from coverlab.covering.choice import Choice
from coverlab.covering.cover import Cover
from coverlab.covering.most import cover_most
from coverlab.covering.relaxation import Relaxation
from coverlab.covering.standing import Standing
from coverlab.covering.tuning import Tuning
from coverlab.numerics.resolution import Resolution

_NEWTON_STEPS = 4


def cover_share(cover: Cover, spare: float, standing: Standing, tuning: Tuning) -> None:
    """Asks again and again whether a little less than the best cost can meet enough."""
    context, step = standing.context, Resolution.of(cover.weights).step
    standing.prove(0.0)
    chosen = Choice(cover).fill(context, enough=spare).trim().chosen
    for start in (chosen[:0], chosen):
        if cover.missed(start) <= spare:
            standing.offer(cover.labels[start], cover.cost(start))
    if not standing.closed and cover.matrix.entries:
        _bound_share(cover, spare, standing)
    while not standing.closed:
        inner = Standing(context, step=step, aim=spare)
        cover_most(cover, min(standing.cheaper, math.fsum(cover.costs)), inner, tuning)
        if inner.value <= spare:
            standing.offer(inner.labels, cover.cost(cover.columns_of(inner.labels)))
            continue
        if inner.bound > inner.aim:
            standing.prove(standing.to_beat if standing.step else standing.cheaper)
        return


def _bound_share(cover: Cover, spare: float, standing: Standing) -> None:
    """Each unit of money lowers the bound on the weight missed by at most its price."""
    budget = min(standing.to_beat, math.fsum(cover.costs))
    for _ in range(_NEWTON_STEPS):
        prices = Relaxation(cover, budget).run(8, math.inf, standing.context)
        if not prices.level:
            budget /= 2
            continue
        shift = (prices.bound - spare) / prices.level
        least = budget + shift - 1e-12 * (budget + abs(shift))
        standing.prove(least)
        budget = float(np.clip(least, budget / 2, math.fsum(cover.costs)))
