"""The nodes of UCS: every element that it has evaluated, found again through a hash table."""

from typing import Final

import numpy as np

from ...kernels.bitsets import hash_slot, is_same
from ...kernels.jit import inlined
from ...kernels.records import UNSET, Bytes, Floats, Record, Words
from ...kernels.scalars import Pointer, ahead

# A node's four sets. The paper's lower_adjacent and upper_adjacent are ADJACENT + side. They are
# NumPy integers for the same reason as the sides are.
ELEMENT, UNVERIFIED, ADJACENT = np.arange(3)

_GROWING = ("sets", "costs", "visit", "stacked", "stack", "graph")


class Nodes(Record):
    width: Final[int]
    sets: Final[Words]  # [node, which set, word]
    costs: Final[Floats]
    visit: Final[Words]  # the last DFS call that made a node of this element
    stacked: Final[Bytes]  # 0 once it is removed from the stack, wherever in it it lies
    stack: Final[Words]  # the paper's list S
    graph: Final[Words]  # the nodes made by the current DFS call
    slots: Final[Words] = UNSET  # the hash table: a node, or -1
    slot_bits: Final[int] = 0
    count: int = 0
    indexed: int = 0  # how many of the nodes are in the hash table
    stack_size: int = 0
    graph_size: int = 0


def no_nodes(width: int) -> Nodes:
    none = np.zeros(0, np.int64)
    return Nodes(
        width=width,
        sets=np.zeros((0, 4, width), np.int64),
        costs=np.zeros(0),
        visit=none,
        stacked=np.zeros(0, np.uint8),
        stack=none,
        graph=none,
    )


def reserve_nodes(nodes: Nodes, needed: int) -> None:
    """Grow the arrays. That empties the hash table, and `index_nodes` fills it again."""
    if needed <= len(nodes.costs):
        return
    bits = needed.bit_length()
    grown = {"slots": np.full(2 << bits, -1), "slot_bits": bits + 1, "indexed": 0}
    for name in _GROWING:
        old = getattr(nodes, name)
        grown[name] = new = np.zeros((1 << bits, *old.shape[1:]), old.dtype)
        new[: nodes.count] = old[: nodes.count]
    nodes.update(**grown)


@inlined
def set_of(nodes: Nodes, node: int, which: int) -> Pointer:
    return ahead(nodes.sets, (4 * node + which) * nodes.width)


@inlined
def slot_of(nodes: Nodes, element: Pointer) -> int:
    """The slot that holds the element's node, or else the empty one (-1) where it belongs."""
    width, slots = nodes.width, nodes.slots
    slot = hash_slot(element, width, nodes.slot_bits)
    while slots[slot] >= 0 and not is_same(element, set_of(nodes, slots[slot], ELEMENT), width):
        slot = (slot + 1) & ((1 << nodes.slot_bits) - 1)
    return slot


@inlined
def index_nodes(nodes: Nodes) -> None:
    while nodes.indexed < nodes.count:
        nodes.slots[slot_of(nodes, set_of(nodes, nodes.indexed, ELEMENT))] = nodes.indexed
        nodes.indexed += 1
