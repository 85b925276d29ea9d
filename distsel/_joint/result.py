"""The result of a joint penalized fit."""

from dataclasses import dataclass

import pandas as pd

from distsel._several.result import SeveralFits


@dataclass(repr=False, eq=False, kw_only=True)
class JointFit(SeveralFits):
    """`grid` has a row per tuning pair.

    Its columns are threshold, similarity, lambda1, lambda2, status, size, features, criterion
    and chosen. For separate fits it also has study, by position.
    """

    _kind = "joint fit"

    grid: pd.DataFrame

    def _headline(self) -> str:
        return (
            f"Fitted {self.options['outcome']} with the penalty {self.options['penalty']}, over "
            f"{len(self.grid):,} grid points: {self._summary()}."
        )
