"""Sums, interpolation and linear systems for a whole stack of replicates in one call.

A call to NumPy or to a kernel hands Python's lock to another thread, which costs more than a small
replicate's own work. So the leading axes of these arrays run over replicates.
"""

import math
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ivsurv_core.arrays import FloatArray, IntArray, as_contiguous, kernel

ROWS_IN_CACHE = 1024
DIGIT = 11  # bits, in each pass of the radix sort

Scalar = TypeVar("Scalar", bound=np.generic)


def as_rows(stack: ArrayLike) -> FloatArray:
    """With one leading axis, as kernels take it."""
    stack = as_contiguous(stack)
    return stack.reshape(math.prod(stack.shape[:-1]), stack.shape[-1])


def totals_by(codes: IntArray, values: FloatArray, count: int) -> FloatArray:
    """`np.bincount` along the last axis."""
    if values.ndim == 1:
        return np.asarray(np.bincount(codes, values, count), dtype=float)
    totals = np.zeros((*values.shape[:-1], count))
    _add_by(codes, as_rows(values), as_rows(totals))
    return totals


@kernel
def _add_by(codes: IntArray, values: FloatArray, totals: FloatArray) -> None:
    for index in range(len(values)):
        for row in range(len(codes)):
            totals[index, codes[row]] += values[index, row]


def interpolate(x: ArrayLike, points: ArrayLike, values: ArrayLike, right: ArrayLike) -> FloatArray:
    """`np.interp` along the last axis, which `right` lacks. It is quickest for `x` in order."""
    arrays = [np.asarray(each) for each in (x, points, values, np.asarray(right)[..., None])]
    shape = np.broadcast_shapes(*(each.shape[:-1] for each in arrays))
    found = np.empty((*shape, arrays[0].shape[-1]))
    for index, each in enumerate(arrays):
        if each.shape[:-1] != shape and each.ndim > 1:
            arrays[index] = np.broadcast_to(each, (*shape, each.shape[-1]))
    x, points, values, right = map(as_rows, arrays)
    _interpolate(x, points, values, right, as_rows(found))
    return found


@kernel
def _interpolate(
    x: FloatArray, points: FloatArray, values: FloatArray, right: FloatArray, found: FloatArray
) -> None:
    """An argument with just one row has it for every row of `found`."""
    last = points.shape[1] - 1
    for row in range(len(found)):
        wanted, knots, heights = (
            x[row % len(x)],
            points[row % len(points)],
            values[row % len(values)],
        )
        low = 0
        for index in range(len(wanted)):
            at = wanted[index]
            while low < last and knots[low + 1] <= at:
                low += 1
            while low > 0 and knots[low] > at:
                low -= 1
            value, gap = heights[low], at - knots[low]
            if not gap <= 0:
                if low < last:
                    value += (heights[low + 1] - value) * gap / (knots[low + 1] - knots[low])
                else:
                    value = right[row % len(right), 0] if gap > 0 else np.nan
            found[row, index] = value


def search_sorted(points: FloatArray, x: FloatArray) -> IntArray:
    """`np.searchsorted` in each row of `points`, for that row of `x`."""
    found = np.empty(x.shape, dtype=np.intp)
    _bisect(as_rows(points), as_rows(x), found)
    return found


@kernel
def _bisect(points: FloatArray, x: FloatArray, found: IntArray) -> None:
    for row in range(len(x)):
        for index in range(x.shape[1]):
            low, high = 0, points.shape[1]
            while low < high:
                middle = (low + high) // 2
                if points[row, middle] < x[row, index]:
                    low = middle + 1
                else:
                    high = middle
            found[row, index] = low


def sorted_order(times: FloatArray) -> tuple[IntArray, FloatArray]:
    """`np.argsort` along the last axis, and the times in that order.

    A radix sort of the times in single precision is several times quicker than NumPy's sort.
    """
    order, ordered = np.empty(times.shape, dtype=np.intp), np.empty(times.shape)
    with np.errstate(over="ignore"):
        keys = as_rows(times).astype(np.float32).view(np.uint32)
    if not _radix_sort(keys, as_rows(times), order.reshape(keys.shape), as_rows(ordered)):
        order = times.argsort()
        ordered = in_order(times, order)
    return order, ordered


@kernel
def _radix_sort(
    keys: NDArray[np.uint32], times: FloatArray, order: IntArray, ordered: FloatArray
) -> bool:
    """It gives up where too many times are negative, or differ only in double precision."""
    count = keys.shape[1]
    packed, moved = np.zeros(count, dtype=np.intp), np.zeros(count, dtype=np.intp)
    for index in range(len(keys)):
        for row in range(count):
            packed[row] = np.intp(keys[index, row] & 0x7FFFFFFF) << 32 | row
        for shift in range(32, 64, DIGIT):
            starts = np.zeros(2**DIGIT + 1, dtype=np.intp)
            for key in packed:
                starts[(key >> shift) % 2**DIGIT + 1] += 1
            for digit in range(2**DIGIT):
                starts[digit + 1] += starts[digit]
            for key in packed:
                digit = (key >> shift) % 2**DIGIT
                moved[np.uintp(starts[digit])] = key
                starts[digit] += 1
            packed, moved = moved, packed
        spare = 10 * count
        for place in range(count):
            row = packed[place] & 0xFFFFFFFF
            time = times[index, row]
            while place > 0 and ordered[index, place - 1] > time:
                order[index, place] = order[index, place - 1]
                ordered[index, place] = ordered[index, place - 1]
                place, spare = place - 1, spare - 1
            order[index, place], ordered[index, place] = row, time
            if spare < 0:
                return False
    return True


def in_order(values: NDArray[Scalar], order: IntArray) -> NDArray[Scalar]:
    """`np.take_along_axis` along the last axis, which is slow. `values` may lack the others."""
    if values.ndim == 1:
        return values.take(order)
    return values.take(order + np.arange(0, values.size, values.shape[-1])[:, None])


def cross_products(columns: FloatArray, weights: FloatArray) -> FloatArray:
    """`(columns * own) @ columns.T` for each set of `weights`."""
    products = np.zeros((*weights.shape[:-1], len(columns), len(columns)))
    add_cross_products(
        as_contiguous(columns), as_rows(weights), products.reshape(-1, *products.shape[-2:])
    )
    return products


@kernel
def add_cross_products(columns: FloatArray, weights: FloatArray, products: FloatArray) -> None:
    """Of the first few `columns`, as far along them as there are weights."""
    scaled = np.zeros(ROWS_IN_CACHE)
    for start in range(0, weights.shape[1], ROWS_IN_CACHE):
        for index in range(len(weights)):
            own = weights[index, start : start + ROWS_IN_CACHE]
            for first in range(products.shape[1]):
                column = columns[first, start:]
                for row in range(len(own)):
                    scaled[row] = own[row] * column[row]
                for second in range(first + 1):
                    column, total = columns[second, start:], 0.0
                    for row in range(len(own)):
                        total += scaled[row] * column[row]
                    products[index, first, second] += total
                    products[index, second, first] = products[index, first, second]


def solve_positive(matrices: FloatArray, vectors: FloatArray, least: ArrayLike) -> FloatArray:
    """Solve a stack of symmetric systems. One with an eigenvalue up to its `least` gives NaN."""
    identity = np.eye(vectors.shape[1])
    is_sound = np.asarray(np.isfinite(matrices).all(axis=(1, 2)))
    matrices = np.where(is_sound[:, None, None], matrices, identity)
    is_sound &= np.linalg.eigvalsh(matrices).min(axis=1, initial=np.inf) > np.asarray(least)
    matrices[~is_sound] = identity
    solutions = np.linalg.solve(matrices, vectors[..., None])[..., 0]
    return np.where(is_sound[:, None], solutions, np.nan)


def read_at(values: FloatArray, positions: IntArray) -> FloatArray:
    """One position along the last axis for each of the leading ones."""
    positions = np.broadcast_to(positions, values.shape[:-1])
    return np.take_along_axis(values, positions[..., None], axis=-1)[..., 0]
