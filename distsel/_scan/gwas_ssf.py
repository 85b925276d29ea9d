"""Summary statistics in GWAS-SSF 1.0, the format of the GWAS Catalog."""

import gzip
import os

import numpy as np
import pandas as pd

from distsel._results.export import inert
from distsel._scan.chromosomes import human_number, places
from distsel._support.files import PathLike, replacing
from distsel._support.messages import DataError, counted, examples, warn

_ROWS = 200_000


def write_gwas_ssf(table: pd.DataFrame, heights: np.ndarray, effect: str, path: PathLike) -> None:
    """`heights` are the −log10 p. The tested variants are written in the genome's order."""
    codes, names, position = places(table, "GWAS-SSF")
    if table["effect_allele"].isna().all():
        raise DataError("GWAS-SSF needs effect_allele and other_allele in study.annotations.")
    numbers = np.array([human_number(name) or 0 for name in names])[codes]
    tested = table["p_value"].notna().to_numpy()
    if (foreign := tested & (numbers == 0)).any():
        unknown = examples(names[code] for code in np.unique(codes[foreign]))
        warn(f"GWAS-SSF has no chromosome {unknown}: left out {counted(foreign.sum(), 'variant')}.")
    rows = np.flatnonzero(tested & ~foreign)
    rows = rows[np.lexsort((position[rows], numbers[rows]))]
    tiny = bool((heights[rows] > 300).any())
    with replacing(path) as file:
        packed = os.fspath(path).lower().endswith(".gz")
        with gzip.GzipFile("", "wb", 4, file) if packed else file as target:
            for start in range(0, max(len(rows), 1), _ROWS):
                at = rows[start : start + _ROWS]
                part = _columns(table.iloc[at], numbers[at], effect, heights[at] if tiny else None)
                text = part.to_csv(sep="\t", index=False, header=not start, na_rep="#NA")
                target.write(text.encode())


def _columns(
    part: pd.DataFrame, numbers: np.ndarray, effect: str, heights: np.ndarray | None
) -> pd.DataFrame:
    coef, names = part["coef"].where(np.isfinite(part["coef"])), part.index.astype(str)
    columns = {
        "chromosome": numbers,
        "base_pair_location": part["position"].astype(np.int64),
        "effect_allele": inert(part["effect_allele"]),
        "other_allele": inert(part["other_allele"]),
        effect: coef if effect == "beta" else np.exp(coef),
        "standard_error": part["se"],
        "effect_allele_frequency": part["frequency"],
        **({"p_value": part["p_value"]} if heights is None else {"neg_log_10_p_value": heights}),
        "rsid": names.where(names.str.fullmatch(r"rs\d+")),
        "n": part["n"],
    }
    return pd.DataFrame(columns, part.index)
