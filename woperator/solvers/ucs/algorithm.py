"""U-Curve-Search (Reis, Ferreira and Barrera, 2014), subroutine by subroutine.

Dual subroutines are one function with a `side`. Two things differ from the pseudo-code, and
neither changes the elements visited: a cost is computed once and remembered, and a node that
pruning removes from the graph stays there until it is next looked at.

An *element* is a subset of the free features, as a bit set. As in the paper, `y` is the node at the
head of the stack, and `x` is one of its neighbours. Short loops count with `next_index`, which is
``i + 1`` in a form that LLVM does not unroll.
"""

import math
from typing import Final

import numba
import numpy as np

from ...kernels.bitsets import assign, discard, flip, has, size
from ...kernels.jit import inlined, kernel
from ...kernels.records import Int64Array, Record
from ...kernels.scalars import Pointer, count_bits, lowest_bit, next_index
from ..oracle import FINISHED, PAUSED, REFUSED, Oracle, evaluate, run_in_slices
from ..search import UNLIMITED, Search
from .nodes import (
    ADJACENT,
    ELEMENT,
    EMPTY_SLOT,
    UNVERIFIED,
    Nodes,
    empty_nodes,
    hash_new_nodes,
    reserve_nodes,
    set_of,
    slot_of,
)
from .restrictions import (
    LOWER,
    UPPER,
    Restrictions,
    empty_restrictions,
    is_covered,
    is_properly_covered,
    opposite,
    reserve_restrictions,
    update_restriction,
)

# What is returned in place of a node.
NIL = -1  # there is none
NO_BUDGET = -2  # the oracle refused to evaluate it

# Knuth's 64-bit linear congruential generator.
_MULTIPLIER = np.uint64(6364136223846793005)
_INCREMENT = np.uint64(1442695040888963407)
_SEED_LIMIT = 1 << 62

# On a large lattice the main loop can draw ruled-out elements almost for ever. That evaluates
# nothing, so a budget of evaluations also allows only so many iterations.
_ITERATIONS_PER_EVALUATION = 16
# Scanning 2**7 listed restrictions counts as one more step of a slice.
_RESTRICTIONS_PER_STEP_BITS = 7
_SIDE_COUNT = 2

# Inlines a subroutine before LLVM sees it. LLVM would optimize an `inlined` one separately, and
# again within each of its callers.
_inlined_by_numba = numba.njit(inline="always")


class UcsState(Record):
    """Everything that UCS keeps from one slice to the next."""

    restrictions: Final[Restrictions]
    nodes: Final[Nodes]
    n: Final[int]  # how many features are free
    feature_order: Final[Int64Array]  # the features, shuffled in place
    scratch_element: Final[Int64Array]
    max_iterations: Final[int]
    random_state: int
    iterations: int = 0  # of the main loop
    dfs_calls: int = 0


def ucs(search: Search) -> str:
    """Run U-Curve-Search, and return what it guarantees if it was not stopped."""
    n = len(search.free)
    restrictions = empty_restrictions(n, max_size=search.room)
    nodes = empty_nodes(restrictions.width)
    budget = UNLIMITED if restrictions.uses_flags else search.max_evaluations
    state = UcsState(
        restrictions=restrictions,
        nodes=nodes,
        n=n,
        feature_order=np.arange(n),
        scratch_element=np.zeros(restrictions.width, np.int64),
        max_iterations=_ITERATIONS_PER_EVALUATION * budget,
        random_state=int(np.random.default_rng(search.options.seed).integers(_SEED_LIMIT)),
    )

    def advance(oracle: Oracle, steps: int) -> int:
        """Allocate all that a slice of so many steps can need, as kernels cannot, and run it."""
        max_nodes = nodes.count + steps + n + 1
        reserve_nodes(nodes, max_nodes)
        reserve_restrictions(restrictions, extra=max_nodes + steps)
        return _main_loop(state, oracle, steps)

    run_in_slices(search, advance)
    search.counters = {"iterations": state.iterations, "dfs_calls": state.dfs_calls}
    return "if-u-shaped"


@kernel
def _main_loop(state: UcsState, oracle: Oracle, steps: int) -> int:
    """Continue the paper's UCS from `state` for about `steps` steps, with costs from `oracle`.

    Each iteration draws a minimal or maximal element that is not ruled out from that side, rules
    it out, and starts a depth-first search from it unless the other side had ruled it out. A step
    is an iteration of this loop or of DFS's, so that either can be paused. Return `FINISHED` once
    the whole lattice is ruled out, `PAUSED` after the steps, or `REFUSED` at the end of a budget.
    """
    restrictions = state.restrictions
    nodes = state.nodes
    element = state.scratch_element
    hash_new_nodes(nodes)
    while steps > 0:
        nodes_before = nodes.count
        if nodes.stack_size:
            if not dfs_iteration(state, oracle):
                return REFUSED
        elif state.iterations == state.max_iterations:
            return REFUSED
        else:
            state.iterations += 1
            side = select_direction(state)
            if not minimal_or_maximal_element(state, side, element):
                return FINISHED
            update_restriction(restrictions, side, element)
            if not is_covered(restrictions, opposite(side), element):
                was_started = start_dfs(state, oracle, side, element)
                if not was_started:
                    return REFUSED
        evaluations = nodes.count - nodes_before
        listed_restrictions = restrictions.lengths[LOWER] + restrictions.lengths[UPPER]
        steps -= max(evaluations, 1) + (listed_restrictions >> _RESTRICTIONS_PER_STEP_BITS)
    return PAUSED


@_inlined_by_numba
def select_direction(state: UcsState) -> int:
    """Draw the side, `LOWER` or `UPPER`, from which the next search starts.

    This is the paper's Select-Direction. Its UP is `LOWER`: a search that starts from below.
    """
    return _random_below(state, np.int64(_SIDE_COUNT))


@_inlined_by_numba
def minimal_or_maximal_element(state: UcsState, side: int, element: Pointer) -> bool:
    """Write to `element` a random minimal (`LOWER`) or maximal (`UPPER`) uncovered element.

    This is the paper's Minimal-Element and Maximal-Element, and only the restrictions of `side`
    count. Return False, the paper's NIL, if they cover the whole lattice.
    """
    restrictions = state.restrictions
    feature_order = state.feature_order
    if side == LOWER:
        assign(element, restrictions.full_set, restrictions.width)
    else:
        _clear(element, restrictions.width)
    if is_covered(restrictions, side, element):
        return False
    # Flip the features in the order of a Fisher-Yates shuffle, and undo each flip that is covered.
    for undrawn in range(state.n, 0, -1):
        drawn = _random_below(state, undrawn)
        feature = feature_order[drawn]
        feature_order[drawn] = feature_order[undrawn - 1]
        feature_order[undrawn - 1] = feature
        flip(element, feature)
        _flip_if(is_covered(restrictions, side, element), element, feature)
    return True


@_inlined_by_numba
def start_dfs(state: UcsState, oracle: Oracle, side: int, element: Pointer) -> bool:
    """Begin a depth-first search at a minimal (`LOWER`) or maximal (`UPPER`) element.

    Its neighbours on `side` are all ruled out, so only the others are left to verify. Return False
    if the oracle refused to evaluate it.
    """
    nodes = state.nodes
    state.dfs_calls += 1
    node = _push_node(state, oracle, element, slot_of(nodes, element))
    if node == NO_BUDGET:
        return False
    _clear(set_of(nodes, node, ADJACENT + side), nodes.width)
    other_neighbours = set_of(nodes, node, ADJACENT + opposite(side))
    assign(set_of(nodes, node, UNVERIFIED), other_neighbours, nodes.width)
    return True


@_inlined_by_numba
def dfs_iteration(state: UcsState, oracle: Oracle) -> bool:
    """Run one pass of the while loop of the paper's DFS, and after the last pass its for loop.

    A pass visits neighbours of the stack's head, and prunes by their costs, until one costs no more
    than the head or none is left. Return False if the oracle refused an evaluation.
    """
    nodes = state.nodes
    y = nodes.stack[nodes.stack_size - 1]
    while True:
        x, feature = select_unvisited_adjacent(state, oracle, y)
        if x == NO_BUDGET:
            return False
        if x == NIL:
            nodes.is_stacked[y] = False
            break
        node_pruning(state, x, y, feature)
        if nodes.costs[x] <= nodes.costs[y]:
            break
    if _prune_exhausted_sides(state, y) == _SIDE_COUNT:
        nodes.is_stacked[y] = False

    _pop_removed_nodes(state)
    if nodes.stack_size == 0:
        _finish_dfs(state)
    return True


@_inlined_by_numba
def _pop_removed_nodes(state: UcsState) -> None:
    """Pop the stack until its head is a node that was neither removed from it nor pruned."""
    nodes = state.nodes
    while nodes.stack_size:
        head = nodes.stack[nodes.stack_size - 1]
        if nodes.is_stacked[head] and not _was_pruned(state, head):
            break
        nodes.stack_size -= 1


@_inlined_by_numba
def _finish_dfs(state: UcsState) -> None:
    """Empty the graph, first pruning at each of its nodes that has no neighbour left on a side."""
    nodes = state.nodes
    for index in range(nodes.graph_size):
        node = nodes.graph[index]
        has_exhausted_side = _is_exhausted(nodes, node, LOWER) or _is_exhausted(nodes, node, UPPER)
        if has_exhausted_side and not _was_pruned(state, node):
            _prune_exhausted_sides(state, node)
    nodes.graph_size = 0


@_inlined_by_numba
def select_unvisited_adjacent(state: UcsState, oracle: Oracle, y: int) -> tuple[int, int]:
    """Push a node for a random neighbour of node `y` that is neither ruled out nor yet visited.

    This is the paper's Select-Unvisited-Adjacent. Return the new node, and the feature in which it
    differs from `y`. The node is `NIL` if there is no such neighbour, and `NO_BUDGET` if the oracle
    refused to evaluate it.
    """
    nodes = state.nodes
    restrictions = state.restrictions
    unverified = set_of(nodes, y, UNVERIFIED)
    neighbour = state.scratch_element
    for unverified_count in range(size(unverified, nodes.width), 0, -1):
        feature = _nth_member(unverified, _random_below(state, unverified_count))
        flip(unverified, feature)
        assign(neighbour, set_of(nodes, y, ELEMENT), nodes.width)
        flip(neighbour, feature)
        side = UPPER if has(neighbour, feature) else LOWER  # of `y`, on which the neighbour lies
        if is_covered(restrictions, side, neighbour):
            discard(set_of(nodes, y, ADJACENT + side), feature)
        elif not is_covered(restrictions, opposite(side), neighbour):
            slot = slot_of(nodes, neighbour)
            node = nodes.slots[slot]
            if node == EMPTY_SLOT or nodes.last_dfs_call[node] != state.dfs_calls:
                return _push_node(state, oracle, neighbour, slot), feature
    return NIL, NIL


@_inlined_by_numba
def node_pruning(state: UcsState, x: int, y: int, feature: int) -> None:
    """Of two nodes that differ only in `feature`, rule out the dearer and all that lies beyond it.

    This is the paper's Node-Pruning. On a U-shaped chain, a cost that has risen cannot fall again.
    """
    nodes = state.nodes
    if nodes.costs[x] != nodes.costs[y]:
        dearer, cheaper = (x, y) if nodes.costs[x] > nodes.costs[y] else (y, x)
        side = UPPER if has(set_of(nodes, dearer, ELEMENT), feature) else LOWER
        lower_or_upper_pruning(state, side, dearer)
        discard(set_of(nodes, cheaper, ADJACENT + side), feature)
        _clear(set_of(nodes, dearer, ADJACENT + side), nodes.width)


@_inlined_by_numba
def lower_or_upper_pruning(state: UcsState, side: int, node: int) -> None:
    """Rule out a node's element with its subsets (`LOWER`), or with its supersets (`UPPER`).

    This is the paper's Lower-Pruning and Upper-Pruning. The nodes that those remove from the graph
    stay in it here, and `_was_pruned` tells them apart.
    """
    update_restriction(state.restrictions, side, set_of(state.nodes, node, ELEMENT))


@inlined
def _was_pruned(state: UcsState, node: int) -> bool:
    """Return whether, on either side, a restriction other than its element covers a node."""
    element = set_of(state.nodes, node, ELEMENT)
    side = LOWER
    while side <= UPPER:
        if is_properly_covered(state.restrictions, side, element):
            return True
        side = next_index(side)
    return False


@inlined
def _is_exhausted(nodes: Nodes, node: int, side: int) -> bool:
    """Return whether all of a node's neighbours on `side` are known to be ruled out."""
    return size(set_of(nodes, node, ADJACENT + side), nodes.width) == 0


@inlined
def _prune_exhausted_sides(state: UcsState, node: int) -> int:
    """Make a node a restriction on each side where it has no neighbour left. Count those sides."""
    exhausted_count = 0
    side = LOWER
    while side <= UPPER:
        if _is_exhausted(state.nodes, node, side):
            lower_or_upper_pruning(state, side, node)
            exhausted_count += 1
        side = next_index(side)
    return exhausted_count


@inlined
def _push_node(state: UcsState, oracle: Oracle, element: Pointer, slot: int) -> int:
    """Put a node for `element`, with all its neighbours open, on the stack and in the graph.

    `slot` is the element's slot in the hash table. An element that is new is evaluated. Return the
    node, or `NO_BUDGET` if the oracle refused.
    """
    nodes = state.nodes
    node = nodes.slots[slot]
    if node == EMPTY_SLOT:
        node = nodes.count
        nodes.costs[node] = evaluate(oracle, element)
        if math.isnan(nodes.costs[node]):
            return NO_BUDGET
        nodes.slots[slot] = node
        nodes.count = node + 1
        nodes.hashed_count = node + 1

    full_set = state.restrictions.full_set
    word = 0
    while word < nodes.width:
        members = element[word]
        set_of(nodes, node, ELEMENT)[word] = members
        set_of(nodes, node, ADJACENT + LOWER)[word] = members
        set_of(nodes, node, ADJACENT + UPPER)[word] = full_set[word] & ~members
        set_of(nodes, node, UNVERIFIED)[word] = full_set[word]
        word = next_index(word)

    nodes.last_dfs_call[node] = state.dfs_calls
    nodes.is_stacked[node] = True
    nodes.stack[nodes.stack_size] = node
    nodes.stack_size += 1
    nodes.graph[nodes.graph_size] = node
    nodes.graph_size += 1
    return node


@inlined
def _clear(subset: Pointer, width: int) -> None:
    """Empty a bit set of `width` words."""
    word = 0
    while word < width:
        subset[word] = 0
        word = next_index(word)


@_inlined_by_numba
def _flip_if(condition: bool, subset: Pointer, feature: int) -> None:
    """Flip a feature's bit in a bit set if `condition` is true, without a branch."""
    subset[feature >> 6] ^= condition << (feature & 63)


@_inlined_by_numba
def _nth_member(subset: Pointer, rank: int) -> int:
    """Return the feature of a bit set that has exactly `rank` of its features below it."""
    word = 0
    while rank >= count_bits(subset[word]):
        rank -= count_bits(subset[word])
        word += 1
    bits = subset[word]
    skipped = 0
    while skipped < rank:
        bits &= bits - 1  # clears the lowest
        skipped = next_index(skipped)
    return 64 * word + lowest_bit(bits)


@inlined
def _random_below(state: UcsState, bound: int) -> int:
    """Advance the random generator, and draw a whole number from 0 to ``bound - 1``."""
    next_state = np.uint64(state.random_state) * _MULTIPLIER + _INCREMENT
    state.random_state = next_state  # type: ignore[assignment]
    high_bits = (state.random_state >> 32) & 0xFFFFFFFF
    return (high_bits * bound) >> 32
