"""The result of screening."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from distsel._plots import testing as plots
from distsel._results.base import Result
from distsel._screening.selection import strongest


@dataclass(repr=False, eq=False, kw_only=True)
class Screening(Result):
    """`table` has a row per feature: coef, se, z, p_value, q_value, n, status and selected."""

    _kind = "screening"

    table: pd.DataFrame

    @property
    def selected(self) -> list[Any]:
        """The selected features' names, strongest first."""
        chosen = self.table[self.table["selected"]]
        return _ranked(chosen, len(chosen)).index.tolist()

    def _draw(self, figure: Any) -> None:
        plots.volcano_and_qq(figure, self.table)

    def _headline(self) -> str:
        options = self.options
        rule = next(name for name in ("false_positives", "top", "fdr") if name in options)
        return (
            f"Screened {len(self.table):,} features for {options['outcome']} by the "
            f"{options['test']} test: {self.table['selected'].sum():,} selected with "
            f"{rule}={options[rule]:g}."
        )

    def _preview(self, rows: int) -> pd.DataFrame:
        return _ranked(self.table, rows)


def _ranked(table: pd.DataFrame, count: int) -> pd.DataFrame:
    return table.iloc[strongest(table["p_value"].to_numpy(), table["z"].to_numpy(), count)]
