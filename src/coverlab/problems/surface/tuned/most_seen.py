"""The two exact questions about a `Cover`: how much can be covered, and whether so much can."""

from collections.abc import Callable

import numpy as np

from coverlab.context import Context
from coverlab.covering.benders import benders
from coverlab.covering.cover import Cover
from coverlab.covering.cover_swaps import fill_greedily, swap
from coverlab.covering.cover_tree import CoverTree
from coverlab.geometry.sampling import Coordinates
from coverlab.problems.surface.instance import at_sites

# The tree's subgradient steps lose to SCIP's exact LP when the sensors are many and the tree grows.
TREE_BUDGET = 12
TREE_NODES = 1000


def cover_most(cover: Cover, positions: Coordinates, budget: int, context: Context) -> None:
    """Reports ever better placements and bounds to `context` until its gap is closed."""

    def report(columns: list[int]) -> bool:
        context.found(cover.value(columns), at_sites(cover.sites[columns]))
        return not context.closed()

    def bound(weight: int) -> bool:
        context.proved(weight)
        return not context.closed()

    context.proved(cover.total)
    cover = cover.without_dominated_columns()
    start = swap(cover, fill_greedily(cover, budget, context), context)
    if report(start):
        _search(cover, positions, budget, cover.value(start) + 1, context, report, bound)


def cover_enough(
    cover: Cover, positions: Coordinates, budget: int, goal: int, context: Context
) -> list[int] | None:
    """Sites that cover `goal` or more, or None when there are none."""
    if cover.total < goal:
        return None
    cover = cover.without_dominated_columns()
    answers: list[list[int]] = []

    def keep(columns: list[int]) -> bool:
        answers.append(cover.sites[columns].tolist())
        return False

    _search(cover, positions, budget, goal, context, keep, lambda _: True)
    return answers[0] if answers else None


def _search(
    cover: Cover,
    positions: Coordinates,
    budget: int,
    goal: int,
    context: Context,
    on_choice: Callable[[list[int]], bool],
    on_bound: Callable[[int], bool],
) -> None:
    """Either callback ends the search by returning false."""
    tree = CoverTree(cover, positions, budget, goal)
    most_nodes = np.inf if budget <= TREE_BUDGET else TREE_NODES
    while on_bound(tree.bound) and tree.bound >= tree.goal:
        if tree.nodes >= most_nodes:
            benders(cover, budget, tree.goal, context, on_choice, on_bound)
            return
        if columns := tree.step(context):
            tree.goal = cover.value(columns) + 1
            if not on_choice(columns):
                return
