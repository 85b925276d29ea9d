"""What was fitted: the record that every result keeps, in place of reading its own text."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from distsel._data.study import Study
from distsel._design.columns import listed, stratum_labels
from distsel._outcomes.base import Column, is_name
from distsel._outcomes.family import Family
from distsel._support.messages import DataError, examples, quoted, warn


class Source(NamedTuple):
    """Where a covariate, stratum, offset, weight, cluster or modifier came from."""

    label: Any  # what the result calls it
    column: Any  # the study's column, or None if it was given as values that no column has

    @classmethod
    def of(cls, study: Study, label: Any, given: Column, values: pd.Series) -> "Source":
        """Values count as a column if they equal the one that they are named after."""
        if is_name(given):
            return cls(label, given)
        for name in dict.fromkeys([label, getattr(given, "name", None)]):
            if is_name(name) and study._has(name) and same_values(study._column(name), values):
                return cls(label, name)
        return cls(label, None)

    def option(self, study: Study) -> Any:
        """How `options` names it. Given values never pass for a column of the same name."""
        if self.column is not None:
            return self.column
        return f"<{self.label}>" if is_name(self.label) and study._has(self.label) else self.label


def same_values(column: pd.Series, values: pd.Series) -> bool:
    known = column.notna().to_numpy()
    if not np.array_equal(known, values.notna()):
        return False
    ours, theirs = column[known], values[known]
    if ours.dtype.kind in "biuf" and theirs.dtype.kind in "biuf":  # perhaps in single precision
        return np.allclose(ours.to_numpy(float), theirs.to_numpy(float), rtol=2e-7, atol=0)
    return np.array_equal(stratum_labels([ours], 0), stratum_labels([theirs], 0))


class Record(NamedTuple):
    """Its fields are part of the format of saved results."""

    family: Family
    adjust: list[Source]
    strata: list[Source]
    offset: Source | None = None
    weights: Source | None = None
    cluster: Source | None = None
    interaction: Source | None = None

    def options(self, study: Study) -> dict[str, Any]:
        """As arguments that can be passed to the method again."""
        options = {
            "adjust": [source.option(study) for source in self.adjust],
            "strata": [source.option(study) for source in self.strata],
        }
        single = {role: getattr(self, role) for role in self._fields[3:]}
        return options | {role: own.option(study) for role, own in single.items() if own}

    def columns(
        self, role: str, study: Study, given: Any, strict: bool = False
    ) -> dict[Any, Column]:
        """The covariates or strata in other data, by label: as `given`, or else their columns.

        Unnamed arrays stand, in order, for those that were fitted as values, or else for all.
        A label that the model lacks is an error if `strict`, and otherwise draws a warning.
        """
        sources: list[Source] = getattr(self, role)
        labels, passed = [source.label for source in sources], listed(given, role, study.shape[0])
        unnamed = [label for label in passed if label not in labels and _is_unnamed(label, role)]
        vacant = [source for source in sources if source.label not in passed]
        for wanted in ([source for source in vacant if source.column is None], vacant):
            if unnamed and len(unnamed) == len(wanted):
                passed |= {s.label: passed.pop(k) for s, k in zip(wanted, unnamed, strict=True)}
                break
        noun = "covariate" if role == "adjust" else "stratum"
        if unknown := [label for label in passed if label not in labels]:
            message = (
                f"The model has no {noun} {examples(unknown)}. Its {role} has: "
                f"{examples(labels, 8) or 'none'}. Give their values under those names."
            )
            if strict:
                raise DataError(message)
            warn(message)
        return {s.label: needed(s, passed.get(s.label), role) for s in sources}


def _is_unnamed(label: Any, role: str) -> bool:
    return isinstance(label, str) and label.removeprefix(role).isdecimal()


def needed(source: Source | None, given: Column, role: str) -> Column:
    """What is `given` again, or else the source's column."""
    if given is not None or source is None:
        return given
    if source.column is None:
        raise DataError(
            f"The fit got {quoted(source.label)} as values, which equal no column of that name, so "
            f"it cannot be looked up. Give {role}= again, with the values for these samples. Or "
            "put the values in a column of study.samples, and fit with its name."
        )
    return source.column
