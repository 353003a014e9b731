"""Filters over a pixel's neighbourhood. Most repeat an image's edge pixels outwards.

Each operation takes the `address` of an `OperationCall`, and filters one slice of every channel
from ``call.inputs`` into ``call.out``. Most filter down the columns into one padded line in
``call.scratch``, and then along that line. `row_at` gives the nearest row for one beyond the image.

Every pixel is computed by the same few IEEE operations in a fixed order, with no running sum. So a
tile gets exactly the values that the whole image would, on any processor.
"""

import numpy as np
from numpy import float32

from ...kernels.jit import inlined
from ...kernels.scalars import Pointer, advance, float32_at
from .views import View, call_at, row_at, row_in


def blur(address: int) -> None:
    """Blur by the binomial filter 1 4 6 4 1 on both axes, with taps ``call.size`` pixels apart."""
    call = call_at(address)
    image = call.inputs
    out = call.out
    spacing = call.size
    width = call.out.width
    line = advance(float32_at(call.scratch), 2 * spacing)
    for channel in range(out.channels):
        for y in range(out.height):
            far_above = row_at(image, channel, y - 2 * spacing)
            above = row_at(image, channel, y - spacing)
            centre = row_at(image, channel, y)
            below = row_at(image, channel, y + spacing)
            far_below = row_at(image, channel, y + 2 * spacing)
            out_row = row_at(out, channel, y)
            for x in range(width):
                far = far_above[x] + far_below[x]
                near = above[x] + below[x]
                line[x] = far + float32(4) * near + float32(6) * centre[x]
            for x in range(2 * spacing):
                line[-1 - x] = line[0]
                line[width + x] = line[width - 1]
            for x in range(width):
                far = line[x - 2 * spacing] + line[x + 2 * spacing]
                near = line[x - spacing] + line[x + spacing]
                out_row[x] = (far + float32(4) * near + float32(6) * line[x]) * float32(1 / 256)


def total(address: int) -> None:
    """Write the sum over the square of radius ``call.size``, with zeros beyond the image."""
    call = call_at(address)
    image = call.inputs
    out = call.out
    radius = call.size
    width = call.out.width
    padded_sums = float32_at(call.scratch)
    column_sums = advance(padded_sums, radius)
    for channel in range(out.channels):
        for y in range(out.height):
            out_row = row_at(out, channel, y)
            for x in range(width + 2 * radius):
                padded_sums[x] = 0
            for x in range(width):
                out_row[x] = 0
            for source_y in range(max(y - radius, 0), min(y + radius + 1, out.height)):
                source = row_at(image, channel, source_y)
                for x in range(width):
                    column_sums[x] += source[x]
            for shift in range(2 * radius + 1):
                shifted_sums = advance(padded_sums, shift)
                for x in range(width):
                    out_row[x] += shifted_sums[x]


def shrink(address: int) -> None:
    """Halve the height and the width, smoothing by the filter 1 3 3 1 on both axes."""
    call = call_at(address)
    image = call.inputs
    out = call.out
    in_width = call.inputs.width
    out_width = call.out.width
    line = advance(float32_at(call.scratch), 1)
    for channel in range(out.channels):
        for y in range(out.height):
            above = row_at(image, channel, 2 * y - 1)
            upper = row_at(image, channel, 2 * y)
            lower = row_at(image, channel, 2 * y + 1)
            below = row_at(image, channel, 2 * y + 2)
            for x in range(in_width):
                line[x] = above[x] + below[x] + float32(3) * (upper[x] + lower[x])
            line[-1] = line[0]
            line[in_width] = line[in_width + 1] = line[in_width - 1]
            out_row = row_at(out, channel, y)
            for x in range(out_width):
                far = line[2 * x - 1] + line[2 * x + 2]
                near = line[2 * x] + line[2 * x + 1]
                out_row[x] = (far + float32(3) * near) * float32(1 / 64)


def shrink_to_least(address: int) -> None:
    """Halve the height and the width, by the minimum of each 2 by 2 pixels."""
    call = call_at(address)
    image = call.inputs
    out = call.out
    in_width = call.inputs.width
    out_width = call.out.width
    line = float32_at(call.scratch)
    for channel in range(out.channels):
        for y in range(out.height):
            upper = row_at(image, channel, 2 * y)
            lower = row_at(image, channel, 2 * y + 1)
            out_row = row_at(out, channel, y)
            for x in range(in_width):
                line[x] = min(upper[x], lower[x])
            line[in_width] = line[in_width - 1]
            for x in range(out_width):
                out_row[x] = min(line[2 * x], line[2 * x + 1])


def grow(address: int) -> None:
    """Double the height and the width by linear interpolation. An output side may be one less.

    On each axis, the nearest input pixel has a weight of 3/4, and the next nearest of 1/4.
    """
    call = call_at(address)
    image = call.inputs
    out = call.out
    in_width = call.inputs.width
    out_width = call.out.width
    line = advance(float32_at(call.scratch), 1)
    for channel in range(out.channels):
        for y in range(out.height):
            direction = 2 * (y & 1) - 1  # up for an even row, and down for an odd one
            nearest = row_at(image, channel, y >> 1)
            next_nearest = row_at(image, channel, (y >> 1) + direction)
            for x in range(in_width):
                line[x] = (float32(3) * nearest[x] + next_nearest[x]) * float32(1 / 16)
            line[-1] = line[0]
            line[in_width] = line[in_width - 1]
            out_row = row_at(out, channel, y)
            for x in range(out_width >> 1):
                out_row[2 * x] = float32(3) * line[x] + line[x - 1]
                out_row[2 * x + 1] = float32(3) * line[x] + line[x + 1]
            if out_width & 1:
                out_row[out_width - 1] = float32(3) * line[in_width - 1] + line[in_width - 2]


def curvatures(address: int) -> None:
    """Write for each channel the Hessian's larger and smaller eigenvalue, and the gradient's norm.

    Input channel ``c`` gives the output channels ``3c`` to ``3c + 2``. The derivatives are central
    differences of pixels ``call.size`` apart. With that as the unit of length, all three results
    are twice their true values.
    """
    call = call_at(address)
    image = call.inputs
    out = call.out
    spacing = call.size
    width = call.out.width
    # Three padded lines lie one after the other in the scratch memory.
    padded_width = width + 2 * spacing
    above = advance(float32_at(call.scratch), spacing)
    centre = advance(above, padded_width)
    below = advance(above, 2 * padded_width)
    for channel in range(image.channels):
        for y in range(out.height):
            for line_index in range(3):
                source = row_at(image, channel, y + (line_index - 1) * spacing)
                line = advance(above, line_index * padded_width)
                for x in range(width):
                    line[x] = source[x]
                for x in range(spacing):
                    line[-1 - x] = source[0]
                    line[width + x] = source[width - 1]

            larger = row_at(out, 3 * channel, y)
            smaller = row_at(out, 3 * channel + 1, y)
            for x in range(width):
                horizontal = centre[x - spacing] + centre[x + spacing]
                vertical = above[x] + below[x]
                diagonal = above[x - spacing] + below[x + spacing]
                antidiagonal = above[x + spacing] + below[x - spacing]
                twice_dxy = (diagonal - antidiagonal) * float32(0.5)
                dxx_less_dyy = horizontal - vertical
                spread = np.sqrt(dxx_less_dyy * dxx_less_dyy + twice_dxy * twice_dxy)
                trace = horizontal + vertical - float32(4) * centre[x]
                larger[x] = trace + spread
                smaller[x] = trace - spread

            gradient_norm = row_at(out, 3 * channel + 2, y)
            for x in range(width):
                dx = centre[x + spacing] - centre[x - spacing]
                dy = below[x] - above[x]
                gradient_norm[x] = np.sqrt(dx * dx + dy * dy)


@inlined
def mix_slices(volume: View, z: int, level_change: int, spacing: int, out: View) -> None:
    """Write to `out` the weighted sum of slices that `blur`, `shrink` or `grow` takes in a volume.

    The filter within the slice follows, and turns `out` into slice `z` of the step's result.

    Parameters
    ----------
    volume
        The step's input. Its first and last slices are repeated outwards.
    z
        The index of the slice in the step's result.
    level_change
        Which filter it is: 0 for `blur`, positive for `shrink`, and negative for `grow`.
    spacing
        How many slices apart the filter's taps lie.
    out
        One slice, with the channels, height and width of `volume`.
    """
    first_z = z - 2 * spacing
    weights = (1 / 16, 4 / 16, 6 / 16, 4 / 16, 1 / 16)
    if level_change > 0:
        first_z = 2 * z - 1
        weights = (1 / 8, 3 / 8, 3 / 8, 1 / 8, 0.0)
    elif level_change < 0:
        first_z = z >> 1
        spacing = 2 * (z & 1) - 1  # to the next nearest slice: back if z is even, else onward
        weights = (3 / 4, 1 / 4, 0.0, 0.0, 0.0)
    weight0 = float32(weights[0])
    weight1 = float32(weights[1])
    weight2 = float32(weights[2])
    weight3 = float32(weights[3])
    weight4 = float32(weights[4])
    for channel in range(volume.channels):
        for y in range(volume.height):
            tap0 = _row_in_nearest_slice(volume, channel, first_z, y)
            tap1 = _row_in_nearest_slice(volume, channel, first_z + spacing, y)
            tap2 = _row_in_nearest_slice(volume, channel, first_z + 2 * spacing, y)
            tap3 = _row_in_nearest_slice(volume, channel, first_z + 3 * spacing, y)
            tap4 = _row_in_nearest_slice(volume, channel, first_z + 4 * spacing, y)
            out_row = row_at(out, channel, y)
            for x in range(out.width):
                out_row[x] = (
                    weight0 * tap0[x]
                    + weight1 * tap1[x]
                    + weight2 * tap2[x]
                    + weight3 * tap3[x]
                    + weight4 * tap4[x]
                )


@inlined
def _row_in_nearest_slice(volume: View, channel: int, z: int, y: int) -> Pointer:
    """Return a pointer to row `y` of a `channel`, in slice `z` or the nearest slice to it."""
    return row_in(volume, channel, min(max(z, 0), volume.depth - 1), y)
