"""The spellings of a chromosome."""

import re
from typing import Any

import numpy as np
import pandas as pd

from distsel._support.messages import DataError

_SPELLINGS = {"M": "MT", "XY": "X", "PAR1": "X", "PAR2": "X"}
_PLINK = {"23": "X", "24": "Y", "25": "X", "26": "MT"}
NUMBERS = {str(k): k for k in range(1, 23)} | {"X": 23, "Y": 24, "MT": 25}


def bare_name(name: Any) -> str:
    """The same for "chr1", "01" and 1."""
    return re.sub(r"^(\d+)\.0$", r"\1", re.sub(r"(?i)^(chr(om)?_?)?0*(?=.)", "", str(name).strip()))


def chromosome_key(name: Any) -> str:
    """The bare name, with one spelling of X and of MT."""
    key = bare_name(name)
    known = _SPELLINGS.get(key.upper(), key.upper())
    return known if known in NUMBERS else key


def human_number(name: Any) -> int | None:
    key = chromosome_key(name)
    return NUMBERS.get(_PLINK.get(key, key))


def places(table: pd.DataFrame, purpose: str) -> tuple[np.ndarray, list[str], np.ndarray]:
    """Each variant's chromosome as a code, the chromosomes in natural order, and positions."""
    if table["chromosome"].isna().any() or table["position"].isna().any():
        raise DataError(
            f"{purpose} needs every variant's chromosome and position. Read the genotypes from "
            "their own files, or fill in those columns of study.annotations before the scan."
        )
    codes, names = pd.factorize(table["chromosome"])
    keys = [chromosome_key(name) for name in names]
    ordered = sorted(set(keys), key=lambda k: (int(k) if k.isdigit() else NUMBERS.get(k, 1e9), k))
    ranks = {key: rank for rank, key in enumerate(ordered)}
    codes = np.array([ranks[key] for key in keys], np.intp)[codes]
    return codes, ordered, table["position"].to_numpy(np.int64)
