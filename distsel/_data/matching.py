"""Match samples by ID."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from distsel._data.names import is_id_header, is_numbered, labels, sample_ids
from distsel._messages import DataError, counted, examples, quoted, suggestion, warn

_BARCODE = re.compile(r"tcga[-._][a-z0-9]{2}[-._][a-z0-9]{4}(?![a-z0-9])", re.IGNORECASE)


def _loose(name: str) -> str:
    """The ID without case, spaces, punctuation or R's leading X. 1-11 and 11-1 stay apart."""
    name = re.sub(r"^X(?=[\d._])", "", name.strip()).casefold()
    return ".".join(re.sub(r"[\W_]+", "", part) for part in re.split(r"(?<=\d)[\W_]+(?=\d)", name))


def _barcode(name: str) -> str:
    return re.sub(r"[._]", "-", name.strip().upper())


def _patient(name: str) -> str | None:
    return _barcode(name)[:12] if _BARCODE.match(name.strip()) else None


def _shared(a: str, b: str) -> int:
    """The length of the common beginning."""
    return next((k for k in range(len(a)) if a[k] != b[k : k + 1]), len(a))


def match(ids: Iterable[Any], candidates: Iterable[Any]) -> tuple[np.ndarray, Counter[str]]:
    """Each ID's position among the candidates or −1, and how many were matched in each way."""
    wanted, offered = [str(name) for name in ids], [str(name) for name in candidates]
    exact = {name: k for k, name in enumerate(offered) if name}
    found = np.array([exact.get(name, -1) for name in wanted], dtype=np.intp)
    ways = Counter({"exactly": int((found >= 0).sum())})
    if (found >= 0).all():
        return found, +ways

    rows, asking = defaultdict(list), defaultdict(list)
    for k in np.setdiff1d(np.arange(len(offered)), found):
        rows[_loose(offered[k])].append(k)
    for i in np.flatnonzero(found < 0):
        asking[_loose(wanted[i])].append(i)
    for key, askers in asking.items():
        if key and len(askers) == 1 and len(rows[key]) == 1:
            found[askers[0]] = rows[key][0]
            ways["ignoring case and punctuation"] += 1

    patients = defaultdict(list)
    for k, name in enumerate(offered):
        if patient := _patient(name):
            patients[patient].append((_barcode(name), k))
    for i in np.flatnonzero(found < 0) if patients else ():
        if own := patients.get(_patient(wanted[i]) or ""):
            code = _barcode(wanted[i])
            # The closest barcode wins, and then the lowest: tumours are 01 to 09.
            found[i] = min(own, key=lambda row: (-_shared(code, row[0]), row[0]))[1]
            ways["by TCGA patient barcode"] += 1
    return found, +ways


def warn_of_shared_patients(ids: pd.Index) -> None:
    patients = Counter(_patient(name) for name in ids if isinstance(name, str))
    if shared := [patient for patient, count in patients.items() if patient and count > 1]:
        warn(
            f"There are several samples of {counted(len(shared), 'patient')} ({examples(shared)}). "
            "The methods treat samples as independent, so keep one for each patient."
        )


def id_candidates(table: pd.DataFrame, id_column: str | None, where: str) -> list[pd.Index]:
    """The index and the columns that could hold the table's sample IDs."""
    if id_column is not None and id_column in table.columns:
        return [labels(table[id_column])]
    if id_column is not None and id_column != table.index.name:
        raise DataError(
            f"{where} has no ID column {quoted(id_column)}.{suggestion(id_column, table.columns)}"
        )
    found = [] if is_numbered(table.index) else [labels(table.index)]
    for position, (name, column) in enumerate(table.items() if id_column is None else ()):
        plausible = position == 0 or column.nunique() > 0.9 * len(column)
        if is_id_header(name) or (plausible and column.dtype.kind not in "fbmM"):
            found.append(labels(column))
    return found


def _best_candidate(ids: pd.Index, candidates: list[pd.Index], where: str) -> pd.Index:
    def merit(candidate: pd.Index, found: np.ndarray, ways: Counter[str]) -> tuple[int, ...]:
        same_name = bool(ids.name) and str(ids.name).casefold() == str(candidate.name).casefold()
        return ways.total(), ways["exactly"], same_name, candidate.is_unique

    tried = [(candidate, *match(ids, candidate)) for candidate in candidates]
    # A column of numbers, such as age, can match numeric IDs by chance.
    named = [t for t in tried if t[2] and (t[0].name is None or is_id_header(t[0].name))]
    tried = sorted(named or tried, key=lambda trial: merit(*trial), reverse=True)
    best = tried[0]
    for rival in tried[1:]:
        if merit(*rival) == merit(*best) and not np.array_equal(rival[1], best[1]):
            raise DataError(
                f"Both {quoted(best[0].name)} and {quoted(rival[0].name)} in {where} could hold "
                "the sample IDs. Name the right one with id_column= (--id-column)."
            )
    return best[0]


def join(
    ids: pd.Index, table: pd.DataFrame, candidates: list[pd.Index], where: str
) -> tuple[pd.DataFrame, str]:
    """The table's rows in the order of `ids`, and a sentence on how they were matched."""
    if not candidates:
        raise DataError(f"{where} has no sample IDs. Name their column with id_column=.")
    theirs = _best_candidate(ids, candidates, where)
    found, ways = match(ids, theirs)
    if not ways:
        raise DataError(
            f"No sample ID of the data ({examples(ids)}) matches one in {where} "
            f"({examples(theirs)}). Check that the files belong together, or name the column of "
            "IDs with id_column= (--id-column)."
        )
    sample_ids(theirs[theirs != ""], where)
    if (found < 0).any():
        warn(
            f"{where} has no row for {counted(int((found < 0).sum()), 'sample')} of "
            f"{len(ids):,} ({examples(ids[found < 0])}), whose columns are left missing."
        )
    rows = table.drop(columns=[theirs.name], errors="ignore").reset_index(drop=True).reindex(found)
    how = ", ".join(f"{count:,} {way}" for way, count in ways.items())
    note = f"Matched {ways.total():,} of {len(ids):,} samples to {where} ({how})."
    return rows.set_axis(ids), note
