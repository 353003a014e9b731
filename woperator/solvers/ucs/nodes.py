"""The nodes of UCS: every element that it has evaluated, found again through a hash table.

As in the paper, an *element* of the lattice is a subset of the features. Here it is a bit set.
"""

from typing import Any, Final

import numpy as np

from ...kernels.bitsets import hash_slot, is_same
from ...kernels.jit import inlined
from ...kernels.records import UNSET, Float64Array, Int64Array, Record, UInt8Array
from ...kernels.scalars import Pointer, advance

# A node has four sets of features. Their numbers are NumPy integers, because numba compiles a
# function anew for each plain constant that it is given.
#: The node's element itself.
ELEMENT: Any = np.int64(0)
#: The features that lead to the neighbours which the search has not yet tried from this node.
UNVERIFIED: Any = np.int64(1)
#: ``ADJACENT + LOWER`` and ``ADJACENT + UPPER`` are the paper's lower_adjacent and upper_adjacent:
#: the features that lead to those neighbours below, or above, that are not known to be ruled out.
ADJACENT: Any = np.int64(2)
_SETS_PER_NODE = 4

#: What a slot of the hash table holds if it has no node.
EMPTY_SLOT = -1

_ARRAYS_BY_NODE = ("sets", "costs", "last_dfs_call", "is_stacked", "stack", "graph")


class Nodes(Record):
    """All evaluated elements, and the stack and graph of the current depth-first search."""

    width: Final[int]  # words in a set of features
    sets: Final[Int64Array]  # [node, which set, word]
    costs: Final[Float64Array]  # [node]
    last_dfs_call: Final[Int64Array]  # [node]: the number of the last DFS call that visited it
    is_stacked: Final[
        UInt8Array
    ]  # [node]: 0 once it is removed from the stack, wherever in it it lies
    stack: Final[Int64Array]  # the paper's list S, of nodes
    graph: Final[Int64Array]  # the paper's G: the nodes that the current DFS call has visited
    slots: Final[Int64Array] = UNSET  # the hash table: a node, or `EMPTY_SLOT`
    slot_bits: Final[int] = 0  # there are 2**slot_bits slots
    count: int = 0
    hashed_count: int = 0  # how many of the nodes are in the hash table
    stack_size: int = 0
    graph_size: int = 0


def empty_nodes(width: int) -> Nodes:
    """Return a store without nodes or room for any, for elements of `width` words."""
    no_words = np.zeros(0, np.int64)
    return Nodes(
        width=width,
        sets=np.zeros((0, _SETS_PER_NODE, width), np.int64),
        costs=np.zeros(0),
        last_dfs_call=no_words,
        is_stacked=np.zeros(0, np.uint8),
        stack=no_words,
        graph=no_words,
    )


def reserve_nodes(nodes: Nodes, needed: int) -> None:
    """Grow the arrays, if need be, to hold `needed` nodes in all.

    Growing empties the hash table, and `hash_new_nodes` fills it again.
    """
    if needed <= len(nodes.costs):
        return
    capacity_bits = needed.bit_length()
    grown_arrays = {}
    for name in _ARRAYS_BY_NODE:
        old = getattr(nodes, name)
        grown = np.zeros((1 << capacity_bits, *old.shape[1:]), old.dtype)
        grown[: nodes.count] = old[: nodes.count]
        grown_arrays[name] = grown
    slot_bits = capacity_bits + 1  # so that the hash table is at most half full
    slots = np.full(1 << slot_bits, EMPTY_SLOT)
    nodes.update(slots=slots, slot_bits=slot_bits, hashed_count=0, **grown_arrays)


@inlined
def set_of(nodes: Nodes, node: int, which: int) -> Pointer:
    """Return a pointer to a bit set of a node: `ELEMENT`, `UNVERIFIED` or ``ADJACENT + side``."""
    return advance(nodes.sets, (_SETS_PER_NODE * node + which) * nodes.width)


@inlined
def slot_of(nodes: Nodes, element: Pointer) -> int:
    """Return the hash slot that holds the element's node, or the empty one where it belongs."""
    width = nodes.width
    slots = nodes.slots
    slot_mask = (1 << nodes.slot_bits) - 1
    slot = hash_slot(element, width, nodes.slot_bits)
    while slots[slot] != EMPTY_SLOT:
        if is_same(element, set_of(nodes, slots[slot], ELEMENT), width):
            break
        slot = (slot + 1) & slot_mask
    return slot


@inlined
def hash_new_nodes(nodes: Nodes) -> None:
    """Enter into the hash table each node that is not yet in it."""
    while nodes.hashed_count < nodes.count:
        node = nodes.hashed_count
        slot = slot_of(nodes, set_of(nodes, node, ELEMENT))
        nodes.slots[slot] = node
        nodes.hashed_count += 1
