"""U-Curve-Search (Reis, Ferreira and Barrera, 2014), subroutine by subroutine.

Dual subroutines are one function with a `side`. Two things differ from the pseudo-code, and
neither changes the elements visited: a cost is computed once and remembered, and a node that
pruning removes from the graph stays there until it is next looked at.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiled.bitsets import assign, discard, flip, has, size
from ...compiled.jit import inlined, kernel
from ...compiled.scalars import Pointer, count_bits, lowest_bit, raw
from ..oracle import FINISHED, PAUSED, REFUSED, Oracle, evaluate, run_in_slices
from ..search import UNLIMITED, Search
from .nodes import ADJACENT, ELEMENT, UNVERIFIED, Nodes, no_nodes, set_of, slot_of, with_capacity
from .restrictions import (
    LOWER,
    UPPER,
    Restrictions,
    is_covered,
    is_properly_covered,
    no_restrictions,
    update_restriction,
    with_space_for,
)

NIL, NO_BUDGET = -1, -2
_RANDOM, _NODES, _STACKED, _GRAPHED, _ITERATIONS, _DFS_CALLS = range(6)

# On a large lattice the main loop can draw ruled-out elements almost for ever. That evaluates
# nothing, so a budget of evaluations also allows only so many iterations.
_ITERATIONS_PER_EVALUATION = 16


class State(NamedTuple):
    restrictions: Restrictions
    nodes: Nodes
    tally: np.ndarray
    order: np.ndarray  # the features, shuffled in place
    element: np.ndarray  # scratch


def ucs(search: Search) -> str:
    n = len(search.free)
    restrictions = no_restrictions(n, search.room)
    width = len(restrictions.everything)
    tally = np.zeros(6, np.int64)
    tally[_RANDOM] = np.random.default_rng(search.options.seed).integers(1 << 62)
    state = State(restrictions, no_nodes(width), tally, np.arange(n), np.zeros(width, np.int64))
    budget = UNLIMITED if restrictions.flagged else search.max_evaluations
    most_iterations = _ITERATIONS_PER_EVALUATION * budget

    def advance(oracle: Oracle, steps: int) -> int:
        nonlocal state
        used = int(tally[_NODES])
        needed = used + steps + n + 1
        state = state._replace(
            nodes=with_capacity(state.nodes, used, needed),
            restrictions=with_space_for(state.restrictions, needed + steps),
        )
        return _main_loop(state, oracle, steps, most_iterations)

    run_in_slices(search, advance)
    search.counters = {"iterations": int(tally[_ITERATIONS]), "dfs_calls": int(tally[_DFS_CALLS])}
    return "if-u-shaped"


@kernel
def _main_loop(state: State, oracle: Oracle, steps: int, most_iterations: int) -> int:
    """UCS. A step is an iteration of this loop or of DFS's, so that either can be paused."""
    restrictions, tally, a = state.restrictions, state.tally, raw(state.element)
    while steps > 0:
        known = tally[_NODES]
        if tally[_STACKED]:
            if not dfs_iteration(state, oracle):
                return REFUSED
        elif tally[_ITERATIONS] == most_iterations:
            return REFUSED
        else:
            tally[_ITERATIONS] += 1
            side = select_direction(state)
            if not minimal_or_maximal_element(state, side, a):
                return FINISHED
            update_restriction(restrictions, side, a)
            if not is_covered(restrictions, 1 - side, a) and not start_dfs(state, oracle, side, a):
                return REFUSED
        scanning = (restrictions.lengths[LOWER] + restrictions.lengths[UPPER]) >> 7
        steps -= max(1, tally[_NODES] - known) + scanning
    return PAUSED


@inlined
def select_direction(state: State) -> int:
    """`LOWER` is the paper's UP: a search that starts from the lower side."""
    return _random_below(state, 2)


@inlined
def minimal_or_maximal_element(state: State, side: int, element: Pointer) -> bool:
    """Minimal-Element (`LOWER`) and Maximal-Element (`UPPER`); false for NIL."""
    restrictions, order = state.restrictions, raw(state.order)
    for w in range(len(state.element)):
        element[w] = restrictions.everything[w] if side == LOWER else 0
    if is_covered(restrictions, side, element):
        return False
    for left in range(len(state.order), 0, -1):
        drawn = _random_below(state, left)
        feature = order[drawn]
        order[drawn], order[left - 1] = order[left - 1], feature
        flip(element, feature)
        element[feature >> 6] ^= is_covered(restrictions, side, element) << (feature & 63)
    return True


@inlined
def start_dfs(state: State, oracle: Oracle, side: int, element: Pointer) -> bool:
    nodes, width = state.nodes, len(state.element)
    state.tally[_DFS_CALLS] += 1
    node = _push_node(state, oracle, element, slot_of(nodes, element))
    if node == NO_BUDGET:
        return False
    _clear(set_of(nodes, node, ADJACENT + side), width)
    assign(set_of(nodes, node, UNVERIFIED), set_of(nodes, node, ADJACENT + 1 - side), width)
    return True


@inlined
def dfs_iteration(state: State, oracle: Oracle) -> bool:
    """One pass of DFS's while loop, and after the last pass its for loop. False if refused."""
    nodes, tally, width = state.nodes, state.tally, len(state.element)
    y = nodes.stack[tally[_STACKED] - 1]
    while True:
        x, feature = select_unvisited_adjacent(state, oracle, y)
        if x == NO_BUDGET:
            return False
        if x == NIL:
            nodes.stacked[y] = False
            break
        node_pruning(state, x, y, feature)
        if nodes.costs[x] <= nodes.costs[y]:
            break
    if _restrict_exhausted_sides(state, y) == 2:
        nodes.stacked[y] = False

    while tally[_STACKED]:
        head = nodes.stack[tally[_STACKED] - 1]
        if nodes.stacked[head] and not _was_pruned(state, head):
            return True
        tally[_STACKED] -= 1
    for node in nodes.graph[: tally[_GRAPHED]]:
        lower, upper = set_of(nodes, node, ADJACENT + LOWER), set_of(nodes, node, ADJACENT + UPPER)
        if (size(lower, width) == 0 or size(upper, width) == 0) and not _was_pruned(state, node):
            _restrict_exhausted_sides(state, node)
    tally[_GRAPHED] = 0
    return True


@inlined
def select_unvisited_adjacent(state: State, oracle: Oracle, y: int) -> tuple[int, int]:
    """Push a node for an unvisited neighbour of `y`. Return it, and the feature they differ in."""
    nodes, restrictions, width = state.nodes, state.restrictions, len(state.element)
    unverified, element = set_of(nodes, y, UNVERIFIED), raw(state.element)
    for left in range(size(unverified, width), 0, -1):
        feature = _nth_member(unverified, _random_below(state, left))
        flip(unverified, feature)
        assign(element, set_of(nodes, y, ELEMENT), width)
        flip(element, feature)
        side = UPPER if has(element, feature) else LOWER
        if is_covered(restrictions, side, element):
            discard(set_of(nodes, y, ADJACENT + side), feature)
        elif not is_covered(restrictions, 1 - side, element):
            slot = slot_of(nodes, element)
            if nodes.slots[slot] < 0 or nodes.visit[nodes.slots[slot]] != state.tally[_DFS_CALLS]:
                return _push_node(state, oracle, element, slot), feature
    return NIL, NIL


@inlined
def node_pruning(state: State, x: int, y: int, feature: int) -> None:
    """Of two adjacent nodes, rule out the dearer one and all that lies beyond it."""
    nodes = state.nodes
    if nodes.costs[x] != nodes.costs[y]:
        dearer, cheaper = (x, y) if nodes.costs[x] > nodes.costs[y] else (y, x)
        side = UPPER if has(set_of(nodes, dearer, ELEMENT), feature) else LOWER
        lower_or_upper_pruning(state, side, dearer)
        discard(set_of(nodes, cheaper, ADJACENT + side), feature)
        _clear(set_of(nodes, dearer, ADJACENT + side), len(state.element))


@inlined
def lower_or_upper_pruning(state: State, side: int, node: int) -> None:
    """Lower-Pruning and Upper-Pruning. `_was_pruned` tells which nodes they have removed."""
    update_restriction(state.restrictions, side, set_of(state.nodes, node, ELEMENT))


@inlined
def _was_pruned(state: State, node: int) -> bool:
    element = set_of(state.nodes, node, ELEMENT)
    return is_properly_covered(state.restrictions, LOWER, element) or is_properly_covered(
        state.restrictions, UPPER, element
    )


@inlined
def _restrict_exhausted_sides(state: State, node: int) -> int:
    """Prune on each side where the node has no neighbour left; return on how many."""
    exhausted = 0
    for side in range(2):
        if size(set_of(state.nodes, node, ADJACENT + side), len(state.element)) == 0:
            lower_or_upper_pruning(state, side, node)
            exhausted += 1
    return exhausted


@inlined
def _push_node(state: State, oracle: Oracle, element: Pointer, slot: int) -> int:
    nodes, tally, everything = state.nodes, state.tally, state.restrictions.everything
    node = nodes.slots[slot]
    if node < 0:
        node = tally[_NODES]
        nodes.costs[node] = evaluate(oracle, element)
        if math.isnan(nodes.costs[node]):
            return NO_BUDGET
        nodes.slots[slot] = node
        tally[_NODES] += 1
    for w in range(len(everything)):
        set_of(nodes, node, ELEMENT)[w] = set_of(nodes, node, ADJACENT + LOWER)[w] = element[w]
        set_of(nodes, node, ADJACENT + UPPER)[w] = everything[w] & ~element[w]
        set_of(nodes, node, UNVERIFIED)[w] = everything[w]
    nodes.visit[node], nodes.stacked[node] = tally[_DFS_CALLS], True
    nodes.stack[tally[_STACKED]] = nodes.graph[tally[_GRAPHED]] = node
    tally[_STACKED] += 1
    tally[_GRAPHED] += 1
    return node


@inlined
def _clear(subset: Pointer, width: int) -> None:
    for w in range(width):
        subset[w] = 0


@inlined
def _nth_member(subset: Pointer, rank: int) -> int:
    w = 0
    while rank >= count_bits(subset[w]):
        rank -= count_bits(subset[w])
        w += 1
    word = subset[w]
    for _ in range(rank):
        word &= word - 1
    return 64 * w + lowest_bit(word)


@inlined
def _random_below(state: State, bound: int) -> int:
    """A draw from the high bits of Knuth's 64-bit linear congruential generator."""
    state.tally[_RANDOM] = np.uint64(state.tally[_RANDOM]) * np.uint64(
        6364136223846793005
    ) + np.uint64(1442695040888963407)
    return (state.tally[_RANDOM] >> 32 & 0xFFFFFFFF) * bound >> 32
