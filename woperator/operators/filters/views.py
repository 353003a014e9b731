"""Arrays as compiled operations see them, and what such an operation is called with."""

import numpy as np

from ...kernels.jit import inlined
from ...kernels.records import Record, Singles, finder
from ...kernels.scalars import Pointer, singles_at

#: Of every operation: it takes the address of a `Call`.
SIGNATURE = "void(int64)"


class View(Record):
    """A float32 array of (channels, slices, rows, columns), whose rows are contiguous."""

    data: int  # an address; the strides are in bytes too
    channels: int
    depth: int
    height: int
    width: int
    channel_stride: int
    slice_stride: int
    row_stride: int


class Call(Record):
    out: View  # contiguous within a slice
    inputs: View  # an array of them
    size: int
    numbers: Singles
    tables: int  # the address of a stage's
    scratch: int  # an address


view_at, call_at = finder(View), finder(Call)


def in_rows(array: np.ndarray) -> np.ndarray:
    """As a `View` needs it, and copied only if need be."""
    is_fit = array.dtype == np.float32 and array.strides[3] == 4
    return array if is_fit else np.ascontiguousarray(array, np.float32)


def fields_of(array: np.ndarray) -> tuple[int, ...]:
    """Those of its `View`, in order."""
    assert array.dtype == np.float32 and (array.shape[3] <= 1 or array.strides[3] == 4)
    return array.ctypes.data, *array.shape, *array.strides[:3]


@inlined
def row_in(view: View, channel: int, z: int, y: int) -> Pointer:
    """A row of a slice; beyond the slice, the nearest one. A single channel stands for all."""
    first = view.data + min(channel, view.channels - 1) * view.channel_stride
    row = min(max(y, 0), view.height - 1)
    return singles_at(first + z * view.slice_stride + row * view.row_stride)


@inlined
def row_at(view: View, channel: int, y: int) -> Pointer:
    """The same, of the first slice."""
    return row_in(view, channel, np.int64(0), y)
