"""Count resampled statistics between thresholds, for the false discovery rate."""

import numpy as np

from distsel._kernels.jit import kernel


@kernel
def tally(
    statistics: np.ndarray,
    two_sided: bool,
    thresholds: np.ndarray,
    starts: np.ndarray,
    per_unit: float,
    counts: np.ndarray,
) -> None:
    """counts[k] gains the statistics that reach exactly k of the ascending `thresholds`.

    The last threshold is infinite. A statistic at c / per_unit above the first one, or more,
    reaches at least starts[c] of them.
    """
    least, last = thresholds[0], len(starts) - 1.0
    cells = np.empty(statistics.shape[1], np.uint32)
    for row in statistics:
        for b in range(len(row)):
            value = abs(row[b]) if two_sided else row[b]
            cells[b] = np.uint32(min(max((value - least) * per_unit, 0.0), last))
        for b in range(len(row)):
            value, k = abs(row[b]) if two_sided else row[b], np.uint64(starts[cells[b]])
            k += np.uint64(value >= thresholds[k])
            while value >= thresholds[k]:
                k += np.uint64(1)
            counts[k] += 1
