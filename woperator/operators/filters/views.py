"""Arrays as compiled operations see them, and what such an operation is called with."""

import numpy as np

from ...kernels.jit import inlined
from ...kernels.records import Float32Array, Record, record_from_address
from ...kernels.scalars import Pointer, float32_at

#: The C signature of every operation. Its one argument is the address of an `OperationCall`.
OPERATION_SIGNATURE = "void(int64)"
FLOAT32_BYTES = 4


class View(Record):
    """A float32 array of (channels, slices, rows, columns), whose rows are contiguous."""

    data: int  # the address of the first value
    channels: int
    depth: int
    height: int
    width: int
    # The strides are in bytes.
    channel_stride: int
    slice_stride: int
    row_stride: int


class OperationCall(Record):
    """The arguments of a compiled operation. A filter works on the first slice of each view."""

    out: View  # to be filled; contiguous within a slice
    inputs: View  # the first input; `record_at` reaches the others, and there is always a second
    size: int  # the step's radius, or the distance between its taps, in pixels
    numbers: Float32Array  # the step's parameters, followed by two zeros
    tables: int  # for a stage, the address of its `StageTables`
    scratch: int  # the address of memory that the operation may overwrite


# In a kernel, these turn an address into the record that lies there.
view_at = record_from_address(View)
call_at = record_from_address(OperationCall)


def with_contiguous_rows(array: np.ndarray) -> np.ndarray:
    """Return a 4-D array as float32 with contiguous rows, for a `View`. It is copied if need be."""
    if array.dtype == np.float32 and array.strides[3] == FLOAT32_BYTES:
        return array
    return np.ascontiguousarray(array, np.float32)


def view_fields(array: np.ndarray) -> tuple[int, ...]:
    """Return the fields, in order, of the `View` of a 4-D float32 array with contiguous rows."""
    assert array.dtype == np.float32
    assert array.shape[3] <= 1 or array.strides[3] == FLOAT32_BYTES
    return array.ctypes.data, *array.shape, *array.strides[:3]


@inlined
def row_in(view: View, channel: int, z: int, y: int) -> Pointer:
    """Return a pointer to the float32 row `y` in slice `z` of one `channel` of `view`.

    For a `y` beyond the slice, that is the nearest row. A view of one channel gives it for any
    `channel`.
    """
    channel_start = view.data + min(channel, view.channels - 1) * view.channel_stride
    nearest_y = min(max(y, 0), view.height - 1)
    return float32_at(channel_start + z * view.slice_stride + nearest_y * view.row_stride)


@inlined
def row_at(view: View, channel: int, y: int) -> Pointer:
    """Return a pointer to row `y`, or the nearest row, in the first slice of a view's `channel`."""
    return row_in(view, channel, 0, y)
