"""U-Curve-Search (Reis, Ferreira and Barrera, 2014), subroutine by subroutine.

Dual subroutines are one function with a `side`. Two things differ from the pseudo-code, and
neither changes the elements visited: a cost is computed once and remembered, and a node that
pruning removes from the graph stays there until it is next looked at.
"""

import math
from typing import Final

import numba
import numpy as np

from ...kernels.bitsets import assign, discard, flip, has, size
from ...kernels.jit import inlined, kernel
from ...kernels.records import Record, Words
from ...kernels.scalars import Pointer, after, count_bits, lowest_bit
from ..oracle import FINISHED, PAUSED, REFUSED, Oracle, evaluate, run_in_slices
from ..search import UNLIMITED, Search
from .nodes import (
    ADJACENT,
    ELEMENT,
    UNVERIFIED,
    Nodes,
    index_nodes,
    no_nodes,
    reserve_nodes,
    set_of,
    slot_of,
)
from .restrictions import (
    LOWER,
    UPPER,
    Restrictions,
    is_covered,
    is_properly_covered,
    no_restrictions,
    reserve_restrictions,
    update_restriction,
)

NIL, NO_BUDGET = -1, -2
_MULTIPLIER, _INCREMENT = np.uint64(6364136223846793005), np.uint64(1442695040888963407)

# On a large lattice the main loop can draw ruled-out elements almost for ever. That evaluates
# nothing, so a budget of evaluations also allows only so many iterations.
_ITERATIONS_PER_EVALUATION = 16

# LLVM would optimize an `inlined` subroutine on its own, and again within each of its callers.
_pasted = numba.njit(inline="always")


class State(Record):
    restrictions: Final[Restrictions]
    nodes: Final[Nodes]
    n: Final[int]
    order: Final[Words]  # the features, shuffled in place
    element: Final[Words]  # scratch
    most_iterations: Final[int]
    random: int
    iterations: int = 0
    dfs_calls: int = 0


def ucs(search: Search) -> str:
    n = len(search.free)
    restrictions = no_restrictions(n, search.room)
    nodes = no_nodes(restrictions.width)
    budget = UNLIMITED if restrictions.flagged else search.max_evaluations
    state = State(
        restrictions=restrictions,
        nodes=nodes,
        n=n,
        order=np.arange(n),
        element=np.zeros(restrictions.width, np.int64),
        most_iterations=_ITERATIONS_PER_EVALUATION * budget,
        random=int(np.random.default_rng(search.options.seed).integers(1 << 62)),
    )

    def advance(oracle: Oracle, steps: int) -> int:
        needed = nodes.count + steps + n + 1
        reserve_nodes(nodes, needed)
        reserve_restrictions(restrictions, needed + steps)
        return _main_loop(state, oracle, steps)

    run_in_slices(search, advance)
    search.counters = {"iterations": state.iterations, "dfs_calls": state.dfs_calls}
    return "if-u-shaped"


@kernel
def _main_loop(state: State, oracle: Oracle, steps: int) -> int:
    """UCS. A step is an iteration of this loop or of DFS's, so that either can be paused."""
    restrictions, nodes, a = state.restrictions, state.nodes, state.element
    index_nodes(nodes)
    while steps > 0:
        known = nodes.count
        if nodes.stack_size:
            if not dfs_iteration(state, oracle):
                return REFUSED
        elif state.iterations == state.most_iterations:
            return REFUSED
        else:
            state.iterations += 1
            side = select_direction(state)
            if not minimal_or_maximal_element(state, side, a):
                return FINISHED
            update_restriction(restrictions, side, a)
            if not is_covered(restrictions, 1 - side, a) and not start_dfs(state, oracle, side, a):
                return REFUSED
        scanning = (restrictions.lengths[LOWER] + restrictions.lengths[UPPER]) >> 7
        steps -= (nodes.count - known or 1) + scanning
    return PAUSED


@_pasted
def select_direction(state: State) -> int:
    """`LOWER` is the paper's UP: a search that starts from the lower side."""
    return _random_below(state, np.int64(2))


@_pasted
def minimal_or_maximal_element(state: State, side: int, element: Pointer) -> bool:
    """Minimal-Element (`LOWER`) and Maximal-Element (`UPPER`); false for NIL."""
    restrictions, order = state.restrictions, state.order
    if side == LOWER:
        assign(element, restrictions.everything, restrictions.width)
    else:
        _clear(element, restrictions.width)
    if is_covered(restrictions, side, element):
        return False
    for left in range(state.n, 0, -1):
        drawn = _random_below(state, left)
        feature = order[drawn]
        order[drawn], order[left - 1] = order[left - 1], feature
        flip(element, feature)
        element[feature >> 6] ^= is_covered(restrictions, side, element) << (feature & 63)
    return True


@_pasted
def start_dfs(state: State, oracle: Oracle, side: int, element: Pointer) -> bool:
    nodes, width = state.nodes, state.nodes.width
    state.dfs_calls += 1
    node = _push_node(state, oracle, element, slot_of(nodes, element))
    if node == NO_BUDGET:
        return False
    _clear(set_of(nodes, node, ADJACENT + side), width)
    assign(set_of(nodes, node, UNVERIFIED), set_of(nodes, node, ADJACENT + 1 - side), width)
    return True


@_pasted
def dfs_iteration(state: State, oracle: Oracle) -> bool:
    """One pass of DFS's while loop, and after the last pass its for loop. False if refused."""
    nodes, width = state.nodes, state.nodes.width
    y = nodes.stack[nodes.stack_size - 1]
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

    while nodes.stack_size:
        head = nodes.stack[nodes.stack_size - 1]
        if nodes.stacked[head] and not _was_pruned(state, head):
            return True
        nodes.stack_size -= 1
    for index in range(nodes.graph_size):
        node = nodes.graph[index]
        lower, upper = set_of(nodes, node, ADJACENT + LOWER), set_of(nodes, node, ADJACENT + UPPER)
        if (size(lower, width) == 0 or size(upper, width) == 0) and not _was_pruned(state, node):
            _restrict_exhausted_sides(state, node)
    nodes.graph_size = 0
    return True


@_pasted
def select_unvisited_adjacent(state: State, oracle: Oracle, y: int) -> tuple[int, int]:
    """Push a node for an unvisited neighbour of `y`. Return it, and the feature they differ in."""
    nodes, restrictions, width = state.nodes, state.restrictions, state.nodes.width
    unverified, element = set_of(nodes, y, UNVERIFIED), state.element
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
            if nodes.slots[slot] < 0 or nodes.visit[nodes.slots[slot]] != state.dfs_calls:
                return _push_node(state, oracle, element, slot), feature
    return NIL, NIL


@_pasted
def node_pruning(state: State, x: int, y: int, feature: int) -> None:
    """Of two adjacent nodes, rule out the dearer one and all that lies beyond it."""
    nodes = state.nodes
    if nodes.costs[x] != nodes.costs[y]:
        dearer, cheaper = (x, y) if nodes.costs[x] > nodes.costs[y] else (y, x)
        side = UPPER if has(set_of(nodes, dearer, ELEMENT), feature) else LOWER
        lower_or_upper_pruning(state, side, dearer)
        discard(set_of(nodes, cheaper, ADJACENT + side), feature)
        _clear(set_of(nodes, dearer, ADJACENT + side), state.nodes.width)


@_pasted
def lower_or_upper_pruning(state: State, side: int, node: int) -> None:
    """Lower-Pruning and Upper-Pruning. `_was_pruned` tells which nodes they have removed."""
    update_restriction(state.restrictions, side, set_of(state.nodes, node, ELEMENT))


@inlined
def _was_pruned(state: State, node: int) -> bool:
    element = set_of(state.nodes, node, ELEMENT)
    side = LOWER
    while side <= UPPER and not is_properly_covered(state.restrictions, side, element):
        side = after(side)
    return side <= UPPER


@inlined
def _restrict_exhausted_sides(state: State, node: int) -> int:
    """Prune on each side where the node has no neighbour left; return on how many."""
    exhausted, side = 0, LOWER
    while side <= UPPER:
        if size(set_of(state.nodes, node, ADJACENT + side), state.nodes.width) == 0:
            lower_or_upper_pruning(state, side, node)
            exhausted += 1
        side = after(side)
    return exhausted


@inlined
def _push_node(state: State, oracle: Oracle, element: Pointer, slot: int) -> int:
    nodes, everything = state.nodes, state.restrictions.everything
    node = nodes.slots[slot]
    if node < 0:
        node = nodes.count
        nodes.costs[node] = evaluate(oracle, element)
        if math.isnan(nodes.costs[node]):
            return NO_BUDGET
        nodes.slots[slot] = node
        nodes.count = nodes.indexed = node + 1
    w = 0
    while w < nodes.width:
        set_of(nodes, node, ELEMENT)[w] = set_of(nodes, node, ADJACENT + LOWER)[w] = element[w]
        set_of(nodes, node, ADJACENT + UPPER)[w] = everything[w] & ~element[w]
        set_of(nodes, node, UNVERIFIED)[w] = everything[w]
        w = after(w)
    nodes.visit[node], nodes.stacked[node] = state.dfs_calls, True
    nodes.stack[nodes.stack_size] = nodes.graph[nodes.graph_size] = node
    nodes.stack_size += 1
    nodes.graph_size += 1
    return node


@inlined
def _clear(subset: Pointer, width: int) -> None:
    w = 0
    while w < width:
        subset[w] = 0
        w = after(w)


@_pasted
def _nth_member(subset: Pointer, rank: int) -> int:
    w = 0
    while rank >= count_bits(subset[w]):
        rank -= count_bits(subset[w])
        w += 1
    word = subset[w]
    skipped = 0
    while skipped < rank:
        word &= word - 1
        skipped = after(skipped)
    return 64 * w + lowest_bit(word)


@inlined
def _random_below(state: State, bound: int) -> int:
    """A draw from the high bits of Knuth's 64-bit linear congruential generator."""
    state.random = np.uint64(state.random) * _MULTIPLIER + _INCREMENT  # type: ignore[assignment]
    return (state.random >> 32 & 0xFFFFFFFF) * bound >> 32
