"""Polygenic predictions as an offset: one for all variants, or one for each chromosome."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from distsel._outcomes.base import Column, is_name
from distsel._scan.chromosomes import chromosome_key
from distsel._support.messages import DataError, examples


def offset_columns(offset: Any) -> dict[str, Column]:
    """The columns by their role in a design."""
    if isinstance(offset, list) and len(offset) < 2 and all(map(is_name, offset)):
        offset = offset[0] if offset else None  # as a scan's options have it
    if not isinstance(offset, Mapping | pd.DataFrame):
        return {} if offset is None else {"offset": offset}
    columns = {_role(chromosome): column for chromosome, column in offset.items()}
    if not columns or len(columns) < len(offset.keys()):
        raise DataError(
            f"offset must name each chromosome once, not {examples(offset.keys(), 30)}."
        )
    return columns


def offset_option(offset: Any, names: list[Any]) -> Any:
    """The offsets' names, in a form that `scan` takes again."""
    by_chromosome = isinstance(offset, Mapping | pd.DataFrame)
    return dict(zip(offset.keys(), names, strict=True)) if by_chromosome else names


def _role(chromosome: Any) -> str:
    return f"offset of chromosome {chromosome_key(chromosome)}"


def variants_by_offset(roles: list[str], annotations: pd.DataFrame) -> dict[str, np.ndarray | None]:
    """The positions of the variants that each offset is for; None stands for all."""
    if roles in ([], ["offset"]):
        return {"offset": None}
    if "chromosome" not in annotations:
        raise DataError(
            "An offset for each chromosome needs study.annotations['chromosome'], which this study "
            "lacks. Add it, or give one offset."
        )
    codes, names = pd.factorize(annotations["chromosome"], use_na_sentinel=False)
    if lacking := [name for name in names if _role(name) not in roles]:
        raise DataError(
            f"offset has no column for chromosome {examples(lacking, 30)}. Give one for each "
            "chromosome of the study."
        )
    wanted = np.array([roles.index(_role(name)) for name in names])[codes]
    return {roles[k]: np.flatnonzero(wanted == k) for k in np.unique(wanted)}
