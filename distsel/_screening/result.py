"""The result of screening."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from distsel._design.record import Record
from distsel._marginal.intervals import Intervals
from distsel._marginal.ranks import inflation, neg_log10_p, strongest
from distsel._outcomes.base import Outcome
from distsel._plots import testing as plots
from distsel._plots.common import render
from distsel._plots.forest import forest
from distsel._results.base import Result
from distsel._screening.hazards import CHECK_HAZARDS, check_hazards, same_design
from distsel._support.checks import number
from distsel._support.files import PathLike
from distsel._support.messages import DataError, quoted, suggestion


@dataclass(repr=False, eq=False, kw_only=True)
class Screening(Result):
    """`table` has a row per feature.

    Its columns are coef, se, z, p_value, q_value, n, status, selected and corrected. A
    meta-analysis also has studies, i_squared and p_heterogeneity, and variants have effect_allele
    and other_allele. With a sandwich se, there is also unreliable.
    """

    _kind = "screening"

    table: pd.DataFrame
    _record: Record
    _intervals: Intervals
    _without_cluster: list[int] = field(default_factory=list)  # the positions of such samples
    # A meta-analysis: studies × features, with NaN where a study has no estimate.
    _coefs: np.ndarray | None = None
    _ses: np.ndarray | None = None

    @property
    def selected(self) -> list[Any]:
        """The selected features' names, strongest first."""
        chosen = self.table[self.table["selected"]]
        return chosen.index[_ranks(chosen, len(chosen))].tolist()

    def effects(self, level: float = 0.95) -> pd.DataFrame:
        """Each feature's effect per unit, with the ends of its confidence interval.

        The columns are hazard_ratio, odds_ratio, rate_ratio or coef, and lower and upper. The
        interval is Wald's, or for least squares the t interval. A corrected or infinite feature
        gets one that agrees with its p-value: a 95% interval excludes no effect exactly when
        p < 0.05.
        """
        return self._effects(np.arange(len(self.table)), number("level", level, 0, 1))

    def check_hazards(
        self,
        data: Any,
        outcome: Outcome,
        *,
        adjust: Any = None,
        strata: Any = None,
        offset: Any = None,
    ) -> pd.DataFrame:
        """Test each selected feature's Cox model for proportional hazards, as R's cox.zph does.

        The columns are chisq and p_value, which is small if the feature's effect changes over
        time. Give the screening's data and outcome, and any of the other three that were values.
        """
        if self._coefs is not None:
            CHECK_HAZARDS.check([], outcome)
        hits, one_step = self.table.loc[self.selected], self.options["test"] == "score"
        given = {"adjust": adjust, "strata": strata, "offset": offset}
        design = same_design(data, outcome, self._record, self._without_cluster, **given)
        return check_hazards(hits, design, self.options["samples"], one_step)

    def plot(self, path: PathLike | None = None, *, feature: Any = None) -> Any:
        """Volcano and QQ plots or, for a `feature` of a meta-analysis, its forest plot.

        Returns a matplotlib figure. With `path`, it is written as .png, .pdf or .svg.
        """
        if feature is None:
            return super().plot(path)
        if self._coefs is None or self._ses is None:
            raise DataError("A forest plot compares studies. Screen a list or dict of them.")
        features = self.table.index
        (row,) = rows = features.get_indexer(pd.Index([feature]))
        if row < 0:
            raise DataError(
                f"There is no feature {quoted(feature)}.{suggestion(feature, features)}"
            )
        pooled = self.table.iloc[row]
        if not pooled["studies"]:
            raise DataError(f"No study could test {quoted(feature)}: it is {pooled['status']}.")
        columns = {"coef": self._coefs[:, row], "se": self._ses[:, row]}
        studies = pd.DataFrame(columns, [str(name) for name in self.options["studies"]])
        ends, ratio = (
            self._intervals.ends(self.table.iloc[rows], rows, 0.95),
            self._record.family.ratio,
        )
        return render(lambda figure: forest(figure, studies, pooled, ends[:, 0], ratio), path)

    def _effects(self, rows: np.ndarray, level: float) -> pd.DataFrame:
        table, ratio = self.table.iloc[rows], self._record.family.ratio
        values = np.vstack([table["coef"], self._intervals.ends(table, rows, level)]).T
        with np.errstate(over="ignore"):
            values = np.exp(values) if ratio else values
        return pd.DataFrame(values, table.index, [ratio or "coef", "lower", "upper"])

    def _with_effects(self, rows: np.ndarray | None = None) -> pd.DataFrame:
        """The table as it is printed and exported."""
        rows = np.arange(len(self.table)) if rows is None else rows
        effects = self._effects(rows, 0.95).drop(columns="coef", errors="ignore")
        return pd.concat([self.table.iloc[rows], effects], axis=1)

    def _draw(self, figure: Any) -> None:
        tested = self.table[self.table["p_value"].notna()]
        p, z = tested["p_value"].to_numpy(), tested["z"].to_numpy()
        plots.volcano_and_qq(figure, tested, np.minimum(neg_log10_p(p, z), 1e4), inflation(p))

    def _headline(self) -> str:
        options = self.options
        rule = next(name for name in ("false_positives", "top", "fdr") if name in options)
        test = "" if options["test"] == "auto" else f" by the {options['test']} test"
        count = len(options.get("studies", ()))
        where = f" in {count:,} {'study' if count == 1 else 'studies'}" if count else ""
        if "interaction" in options:
            where += f" × {options['interaction']}"
        return (
            f"Screened {len(self.table):,} features{where} for {options['outcome']}{test}: "
            f"{self.table['selected'].sum():,} selected with {rule}={options[rule]:g}."
        )

    def _preview(self, rows: int) -> pd.DataFrame:
        return self._with_effects(_ranks(self.table, rows))


def _ranks(table: pd.DataFrame, count: int) -> np.ndarray:
    return strongest(table["p_value"].to_numpy(), table["z"].to_numpy(), count)
