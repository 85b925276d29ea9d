"""Which variants are worth a test."""

from typing import NamedTuple

import numpy as np

from distsel._kernels.marginal import model as m
from distsel._scan.ploidy import Alleles

STATUS_NAMES = (*m.STATUS_NAMES, "rare", "missing", "low_quality")
RARE, MISSING, LOW_QUALITY = range(len(m.STATUS_NAMES), len(STATUS_NAMES))


class Filters(NamedTuple):
    min_count: float
    max_missing: float
    min_info: float

    def status(self, alleles: Alleles, varies: np.ndarray) -> np.ndarray:
        status = np.full(len(varies), m.OK, np.int8)
        # Dosages of whole counts need not add up to a whole number.
        minor = np.minimum(alleles.effect, alleles.copies - alleles.effect)
        status[minor < self.min_count - 1e-6] = RARE
        status[~varies] = m.CONSTANT
        status[alleles.missing > self.max_missing + 1e-12] = MISSING
        return status

    def note(self, status: np.ndarray) -> str | None:
        counts = np.bincount(status, minlength=len(STATUS_NAMES))
        reasons = {
            RARE: f"with a minor allele count below {self.min_count:g}",
            MISSING: f"with more than {100 * self.max_missing:g}% of calls missing",
            LOW_QUALITY: f"with an imputation quality below {self.min_info:g}",
        }
        parts = [
            f"{counts[code]:,} {why} (status {STATUS_NAMES[code]})"
            for code, why in reasons.items()
            if counts[code]
        ]
        return f"Of {len(status):,} variants, left out {', '.join(parts)}." if parts else None
