"""The system where it has a closed form, compiled, since it is solved in every window.

A `table` is (arms, levels, positions), in shares of each arm. The solvers fill in each level's
`cdf`, which is infinite where it is unknown, the rank that it `ends` at, and the level that it is
`limited_by`.
"""

import numpy as np

from ivsurv_core.arrays import FloatArray, IntArray, kernel

ROUNDING = 1e-10
RANKS = 257


@kernel
def interpolate(x: float, points: FloatArray, values: FloatArray, right: float) -> float:
    """`np.interp` for one `x`, which compiles far sooner."""
    low, high = 0, len(points) - 1
    if x >= points[high]:
        return values[high] if x == points[high] else right
    if x < points[0]:
        return values[0]
    while high - low > 1:
        middle = (low + high) // 2
        if points[middle] <= x:
            low = middle
        else:
            high = middle
    return values[low] + (values[high] - values[low]) * (x - points[low]) / (
        points[high] - points[low]
    )


@kernel
def triangular_order(totals: FloatArray, arm_of: IntArray, order: IntArray) -> bool:
    """Look for an `order` of the levels in which each has an arm that holds no later one."""
    arms, levels = totals.shape
    if arms != levels:
        return False
    for level in range(levels):
        arm_of[level] = -1
    for place in range(levels):
        order[place] = -1
        for arm in range(arms):
            unsolved, last = 0, 0
            for level in range(levels):
                if totals[arm, level] > 0 and arm_of[level] < 0:
                    unsolved, last = unsolved + 1, level
            if unsolved == 1:
                order[place], arm_of[last] = last, arm
                break
        if order[place] < 0:
            return False
    return True


@kernel
def solve_triangular(
    table: FloatArray,
    totals: FloatArray,
    arm_of: IntArray,
    order: IntArray,
    cdf: FloatArray,
    ends: FloatArray,
    limited_by: IntArray,
) -> None:
    """Each arm gives one more level, by substitution as in (4.10) of the Cox paper.

    With the quantiles `t[other]` of the earlier levels known, the next level's solves

        F(t[level], level | arm) = rank - sum over others of F(t[other], other | arm),

    and is then rearranged to be monotone.

    A level is identified as far as the levels that share its arm, whatever the others do.
    """
    levels, positions = cdf.shape
    ranks, left, known = np.zeros(RANKS), np.zeros(RANKS), np.zeros(positions)
    for level in order:
        arm, shortest = arm_of[level], -1
        own, limited_by[level] = table[arm, level], level
        for other in range(levels):
            if (
                other != level
                and totals[arm, other] > 0
                and (shortest < 0 or ends[other] < ends[shortest])
            ):
                shortest = other
        if shortest < 0:
            for position in range(positions):
                cdf[level, position] = own[position]
            ends[level] = own[-1]
            continue
        for index in range(RANKS):
            ranks[index] = left[index] = index / (RANKS - 1) * ends[shortest]
        for other in range(levels):
            if other != level and totals[arm, other] > 0:
                for position in range(positions):
                    known[position] = min(cdf[other, position], ends[other])
                supplied = table[arm, other]
                for index in range(1, RANKS):
                    left[index] -= interpolate(
                        ranks[index] * (1 - ROUNDING), known, supplied, supplied[-1]
                    )
        _sort_nearly_sorted(left)
        for position in range(positions):
            share = own[position] * (1 - ROUNDING)
            cdf[level, position] = interpolate(share, left, ranks, np.inf) if share > 0 else 0.0
        ends[level] = min(cdf[level, -1], ends[shortest])
        if cdf[level, -1] == np.inf:
            limited_by[level] = limited_by[shortest]


@kernel
def solve_two_levels(
    table: FloatArray,
    totals: FloatArray,
    limits: IntArray,
    cdf: FloatArray,
    ends: FloatArray,
    limited_by: IntArray,
) -> None:
    """Match the two levels' times through the compliers, and read the rank off the mean equation.

    The contrast of the equations says that the compliers' two distributions agree. With more
    than two arms, the contrast is that of two-stage least squares.
    """
    arms, _, positions = table.shape
    whole = treated = spread = 0.0
    for arm in range(arms):
        whole, treated = whole + totals[arm, 0] + totals[arm, 1], treated + totals[arm, 1]
    pooled, compliers = np.zeros((2, positions)), np.zeros((2, positions))
    for arm in range(arms):
        size = totals[arm, 0] + totals[arm, 1]
        contrast = (totals[arm, 1] - size * treated / whole) / whole
        spread += contrast * totals[arm, 1] / size
        for level in range(2):
            for position in range(positions):
                pooled[level, position] += size / whole * table[arm, level, position]
                compliers[level, position] += (
                    (2 * level - 1) * contrast * table[arm, level, position]
                )
    for level in range(2):
        _pool_adjacent_violators(compliers[level], limits[level] + 1)
        for position in range(positions - 1, -1, -1):
            rising = max(compliers[level, min(position, limits[level])] / spread, 0.0)
            # A slight tilt moves a level steadily through a stretch that is flat for compliers.
            own = pooled[level, position]
            compliers[level, position] = rising + 1e-7 * own if own > 0 else 0.0
    for level in range(2):
        for position in range(positions):
            matched = interpolate(
                compliers[level, position], compliers[1 - level], pooled[1 - level], np.inf
            )
            cdf[level, position] = pooled[level, position] + matched
    first = 1 if compliers[1, -1] < compliers[0, -1] else 0
    for level in range(2):
        ends[level], limited_by[level] = cdf[first, -1], first


@kernel
def _sort_nearly_sorted(values: FloatArray) -> None:
    for index in range(1, len(values)):
        value, place = values[index], index
        while place > 0 and values[place - 1] > value:
            values[place] = values[place - 1]
            place -= 1
        values[place] = value


@kernel
def _pool_adjacent_violators(values: FloatArray, count: int) -> None:
    """Isotonic regression of the first `count` values, in place."""
    sums, sizes, blocks = np.zeros(count), np.zeros(count), 0
    for index in range(count):
        sums[blocks], sizes[blocks] = values[index], 1.0
        while blocks > 0 and sums[blocks - 1] * sizes[blocks] > sums[blocks] * sizes[blocks - 1]:
            sums[blocks - 1] += sums[blocks]
            sizes[blocks - 1] += sizes[blocks]
            blocks -= 1
        blocks += 1
    index = 0
    for block in range(blocks):
        for _ in range(int(sizes[block])):
            values[index] = sums[block] / sizes[block]
            index += 1


@kernel
def find_ceilings(
    table: FloatArray,
    totals: FloatArray,
    cdf: FloatArray,
    arm_of: IntArray,
    order: IntArray,
    least_at_risk: float,
    ceilings: FloatArray,
) -> None:
    """Where selection ends the range: section 3.3 of Beyhum, Florens and Van Keilegom.

    If those whom the instrument moves are gone before the population is, the equations turn flat,
    and noise spreads a level's last few events over ranks that it never had. `order` is empty
    unless the system is triangular.
    """
    arms, levels, positions = table.shape
    sizes, contrast, whole, lowest = np.zeros(arms), np.zeros(arms), 0.0, np.inf
    for arm in range(arms):
        for level in range(levels):
            sizes[arm] += totals[arm, level]
        whole += sizes[arm]
    for level in range(levels):
        overall = moved = 0.0
        for arm in range(arms):
            overall += totals[arm, level] / whole
        for arm in range(arms):
            contrast[arm] = totals[arm, level] - sizes[arm] * overall
            if len(order):
                contrast[arm] = 1.0 if arm == arm_of[level] else 0.0
            moved += contrast[arm] * totals[arm, level] / sizes[arm]
        ceilings[level] = np.inf
        for position in range(positions):
            at_risk, rank = moved, cdf[level, position]
            for arm in range(arms):
                at_risk -= contrast[arm] * table[arm, level, position]
            if (
                rank < np.inf
                and at_risk < (least_at_risk * (1 - min(rank, 1.0)) - ROUNDING) * moved
            ):
                ceilings[level] = cdf[level, max(position - 1, 0)]
                break
        lowest = min(lowest, ceilings[level])
    for level in order:
        for other in range(levels):
            if totals[arm_of[level], other] > 0:
                ceilings[level] = min(ceilings[level], ceilings[other])
    for level in range(0 if len(order) else levels):
        ceilings[level] = lowest


@kernel
def as_shares(incidence: FloatArray, totals: FloatArray, limits: IntArray) -> FloatArray:
    """The table, with each level held flat past its limit."""
    arms, levels, positions = incidence.shape
    table = np.zeros((arms, levels, positions))
    for arm in range(arms):
        size = 0.0
        for level in range(levels):
            size += totals[arm, level]
        for level in range(levels):
            for position in range(positions):
                table[arm, level, position] = (
                    incidence[arm, level, min(position, limits[level])] / size
                )
    return table


@kernel
def hold_at_ends(cdf: FloatArray, ends: FloatArray, limits: IntArray) -> IntArray:
    """Cap each distribution in place, and return its last identified position."""
    reach = np.zeros(len(ends), dtype=np.intp)
    for level in range(len(ends)):
        cdf[level, 0], known = 0.0, 0
        for position in range(cdf.shape[1]):
            known += cdf[level, position] <= ends[level] + ROUNDING
            cdf[level, position] = min(cdf[level, position], ends[level])
        reach[level] = min(known - 1, limits[level])
    return reach
