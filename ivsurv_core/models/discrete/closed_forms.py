"""The system where it has a closed form, for a stack of systems with the same empty cells.

A `table` is (systems, arms, levels, positions), in shares of each arm, and `totals` is (systems,
arms, levels). The solvers return each level's `cdf`, which is infinite where it is unknown, the
rank that it `ends` at, and the level that it is `limited_by`.
"""

import numpy as np

from ivsurv_core.arrays import BoolArray, FloatArray, IntArray, kernel
from ivsurv_core.stacks import as_rows, interpolate, read_at

ROUNDING = 1e-10
RANKS = np.linspace(0, 1, 257)

Solved = tuple[FloatArray, FloatArray, IntArray]
Order = dict[int, int]  # each level's own arm, in the order of solving


def triangular_order(is_filled: BoolArray) -> Order | None:
    """An order of the levels in which each has an arm that holds no later one."""
    arms, levels = is_filled.shape
    held = [{level for level, flag in enumerate(row) if flag} for row in is_filled.tolist()]
    order: Order = {}
    while arms == levels > len(order):
        arm = next((arm for arm in range(arms) if len(held[arm] - order.keys()) == 1), None)
        if arm is None:
            return None
        order[(held[arm] - order.keys()).pop()] = arm
    return order or None


def solve_triangular(table: FloatArray, is_filled: BoolArray, order: Order) -> Solved:
    """Each arm gives one more level, by substitution as in (4.10) of the Cox paper.

    With the quantiles `t[other]` of the earlier levels known, the next level's solves

        F(t[level], level | arm) = rank - sum over others of F(t[other], other | arm),

    and is then rearranged to be monotone.

    A level is identified as far as the levels that share its arm, whatever the others do.
    """
    cdf = np.empty(table[:, 0].shape)
    ends, limited_by = np.empty(cdf.shape[:2]), np.empty(cdf.shape[:2], dtype=np.intp)
    systems = np.arange(len(table))
    for level, arm in order.items():
        own, others = table[:, arm, level], np.flatnonzero(is_filled[arm])
        others = others[others != level]
        if not len(others):
            cdf[:, level], ends[:, level], limited_by[:, level] = own, own[:, -1], level
            continue
        shortest = systems, others[ends[:, others].argmin(axis=1)]
        ranks, supplied = RANKS * ends[shortest][:, None], table[:, arm, others]
        known = np.minimum(cdf[:, others], ends[:, others, None])
        taken = interpolate(ranks[:, None, 1:] * (1 - ROUNDING), known, supplied, supplied[..., -1])
        left = ranks.copy()
        left[:, 1:] -= taken.sum(axis=1)
        left.sort()
        cdf[:, level] = np.where(own > 0, interpolate(own * (1 - ROUNDING), left, ranks, np.inf), 0)
        ends[:, level] = np.minimum(cdf[:, level, -1], ends[shortest])
        limited_by[:, level] = np.where(np.isinf(cdf[:, level, -1]), limited_by[shortest], level)
    return cdf, ends, limited_by


def solve_two_levels(table: FloatArray, totals: FloatArray, limits: IntArray) -> Solved:
    """Match the two levels' times through the compliers, and read the rank off the mean equation.

    The contrast of the equations says that the compliers' two distributions agree. With more
    than two arms, the contrast is that of two-stage least squares.
    """
    sizes = totals.sum(axis=2, keepdims=True)
    pooled = _over_arms(sizes / sizes.sum(axis=1, keepdims=True), table)
    contrast = _contrast(totals)
    compliers = _over_arms(contrast / (contrast * totals / sizes).sum(axis=1, keepdims=True), table)
    _pool_adjacent_violators(as_rows(compliers), limits.ravel() + 1)
    # A slight tilt moves a level steadily through a stretch that is flat for compliers.
    compliers = np.where(pooled > 0, np.maximum(compliers, 0.0) + 1e-7 * pooled, 0.0)
    cdf = pooled + interpolate(compliers, compliers[:, ::-1], pooled[:, ::-1], np.inf)
    first = compliers[:, :, -1].argmin(axis=1)
    ends = read_at(cdf[:, :, -1], first)
    return cdf, np.column_stack([ends, ends]), np.column_stack([first, first])


@kernel
def _pool_adjacent_violators(curves: FloatArray, counts: IntArray) -> None:
    """Isotonic regression of each curve's first few values, in place. The rest repeat the last."""
    sums, sizes = np.zeros(curves.shape[1]), np.zeros(curves.shape[1])
    for curve in range(len(curves)):
        blocks = 0
        for index in range(counts[curve]):
            total, size = curves[curve, index], 1.0
            while blocks > 0 and sums[blocks - 1] * size > total * sizes[blocks - 1]:
                blocks -= 1
                total, size = total + sums[blocks], size + sizes[blocks]
            sums[blocks], sizes[blocks] = total, size
            blocks += 1
        block, end = 0, sizes[0]
        for index in range(curves.shape[1]):
            if index >= end and block < blocks - 1:
                block += 1
                end += sizes[block]
            curves[curve, index] = sums[block] / sizes[block]


def find_ceilings(
    table: FloatArray,
    totals: FloatArray,
    cdf: FloatArray,
    order: Order | None,
    least_at_risk: float,
) -> FloatArray:
    """Where selection ends the range: section 3.3 of Beyhum, Florens and Van Keilegom.

    If those whom the instrument moves are gone before the population is, the equations turn flat,
    and noise spreads a level's last few events over ranks that it never had.
    """
    contrast = _contrast(totals)
    if order:
        contrast[:] = 0.0
        contrast[:, list(order.values()), list(order)] = 1.0
    moved = (contrast * totals / totals.sum(axis=2, keepdims=True)).sum(axis=1)[..., None]
    least = (least_at_risk * (1 - np.minimum(cdf, 1.0)) - ROUNDING) * moved
    is_thin = (moved - _over_arms(contrast, table) < least) & (cdf < np.inf)
    before = read_at(cdf, np.maximum(is_thin.argmax(axis=2) - 1, 0))
    ceilings = np.where(is_thin.any(axis=2), before, np.inf)
    if not order:
        ceilings[:] = ceilings.min(axis=1, keepdims=True)
    for level, arm in (order or {}).items():
        ceilings[:, level] = ceilings[:, totals[0, arm] > 0].min(axis=1)
    return ceilings


def _contrast(totals: FloatArray) -> FloatArray:
    """Each cell's weight, less what it would have if the instrument moved nobody."""
    overall = totals.sum(axis=1, keepdims=True) / totals.sum(axis=(1, 2), keepdims=True)
    return np.asarray(totals - totals.sum(axis=2, keepdims=True) * overall)


def _over_arms(factors: FloatArray, table: FloatArray) -> FloatArray:
    return np.ascontiguousarray((factors[..., None] * table).sum(axis=1))
