"""The nodes of UCS: every element that it has evaluated, found again through a hash table."""

from typing import NamedTuple

import numpy as np

from ...compiled.bitsets import hash_slot, is_same
from ...compiled.jit import inlined, kernel
from ...compiled.scalars import Pointer, ahead, highest_bit, raw

# A node's four sets. The paper's lower_adjacent and upper_adjacent are ADJACENT + side.
ELEMENT, UNVERIFIED, ADJACENT = 0, 1, 2


class Nodes(NamedTuple):
    sets: np.ndarray  # [node, which set, word]
    costs: np.ndarray
    visit: np.ndarray  # the last DFS call that made a node of this element
    stacked: np.ndarray  # false once it is removed from the stack, wherever in it it lies
    stack: np.ndarray  # the paper's list S
    graph: np.ndarray  # the nodes made by the current DFS call
    slots: np.ndarray


def no_nodes(width: int) -> Nodes:
    integers = np.zeros(0, np.int64)
    sets = np.zeros((0, 4, width), np.int64)
    return Nodes(sets, np.zeros(0), integers, np.zeros(0, bool), integers, integers, integers)


def with_capacity(nodes: Nodes, used: int, needed: int) -> Nodes:
    if needed <= len(nodes.costs):
        return nodes
    capacity = 1 << needed.bit_length()
    grown = [np.zeros((capacity, *old.shape[1:]), old.dtype) for old in nodes[:-1]]
    for new, old in zip(grown, nodes, strict=False):
        new[:used] = old[:used]
    nodes = Nodes._make([*grown, np.full(2 * capacity, -1)])
    _index(nodes, used)
    return nodes


@inlined
def set_of(nodes: Nodes, node: int, which: int) -> Pointer:
    return ahead(raw(nodes.sets), (4 * node + which) * nodes.sets.shape[2])


@inlined
def slot_of(nodes: Nodes, element: Pointer) -> int:
    """The slot that holds the element's node, or else the empty one (-1) where it belongs."""
    width, slots = nodes.sets.shape[2], raw(nodes.slots)
    slot = hash_slot(element, width, highest_bit(len(nodes.slots)))
    while slots[slot] >= 0 and not is_same(element, set_of(nodes, slots[slot], ELEMENT), width):
        slot = (slot + 1) & (len(nodes.slots) - 1)
    return slot


@kernel
def _index(nodes: Nodes, used: int) -> None:
    for node in range(used):
        nodes.slots[slot_of(nodes, set_of(nodes, node, ELEMENT))] = node
