"""The subdistribution hazard of one cause among competing risks (Fine and Gray, 1999)."""

import re
from typing import Any

import numpy as np
import pandas as pd

from distsel._outcomes.base import Column, Outcome, Response
from distsel._outcomes.binary import chosen_values, known_states, meaning_of, spelling_of
from distsel._outcomes.codes import ADVICE, is_code
from distsel._outcomes.cox import CoxFamily
from distsel._outcomes.dates import read_times
from distsel._outcomes.survival import exit_times, join_near_ties
from distsel._support.checks import one_of
from distsel._support.messages import DataError, examples, quoted, warn

_CENSORED, _EVENT, _COMPETING = range(3)
_NO_EVENT = re.compile(r"cens|alive|living|lost|ltfu|withdr|emigr|dropout|[ _-]free|^none$|^no ")


class FineGrayFamily(CoxFamily):
    kind, competing = "fine-gray", True


FINE_GRAY = FineGrayFamily()


class FineGray(Outcome):
    """The cumulative incidence of one cause, when other causes can come first.

    Parameters
    ----------
    time, status
        Each a column's name or an array. A status of 0 or "censored" is censored, and one such as
        "Unknown" is missing. Every other value that is not the cause competes with it.
    cause
        The status, or list of them, whose incidence is modelled.
    ties, censored_time, origin
        As for `Cox`.
    entry
        Not supported, and refused.
    """

    _family = FINE_GRAY

    def __init__(
        self,
        time: Column,
        status: Column,
        cause: Any = 1,
        *,
        ties: str = "efron",
        censored_time: Column = None,
        origin: Column = None,
        entry: Column = None,
    ) -> None:
        if entry is not None:
            raise DataError(
                "FineGray does not support entry (delayed entry). The cause-specific model does: "
                "distsel.Cox(time, status, event_value=cause, entry=entry)."
            )
        if not (causes := chosen_values(cause)) or any(map(_is_censored, causes)):
            raise DataError(f"cause must name a kind of event, not {cause!r}: that is censoring.")
        more = {"censored_time": censored_time, "origin": origin}
        self._columns = {"time": time, "status": status}
        self._columns |= {role: column for role, column in more.items() if column is not None}
        self._options = {"cause": cause, "ties": one_of("ties", ties, ["efron", "breslow"])}

    def _read(self, columns: dict[str, pd.Series]) -> Response:
        times = read_times({role: c for role, c in columns.items() if role != "status"})
        status, reading = _read_status(columns["status"], self._options["cause"])
        notes = [reading]
        time = join_near_ties(exit_times(columns, times, np.minimum(status, 1), notes))
        competing, efron = status == _COMPETING, self._options["ties"] == "efron"
        event = np.where(competing, 0, status)
        return Response(self._family, time, event, efron, tuple(notes), competing=competing)

    def _check(self, response: Response) -> None:
        if not np.any(response.event):
            raise DataError(
                f"The cause never occurs among the {len(response.values):,} usable samples of "
                f"{self!r}. {response.notes[0]}"
            )


def _names(value: Any) -> set[str]:
    """A value's spelling and, for one such as "1:DECEASED", its number."""
    text = spelling_of(value)
    return {text, *(part for part in text.split(":")[:1] if part.isdecimal())}


def _is_censored(value: Any) -> bool:
    return bool(_names(value) & {"0", "censored"})


def _may_be_censored(value: Any) -> bool:
    text = spelling_of(value)
    return meaning_of(text) == 0 or bool(_NO_EVENT.search(text))


def _read_status(column: pd.Series, cause: Any) -> tuple[np.ndarray, str]:
    """Each sample's kind of status, or NaN, and a sentence that states the reading."""
    column, unknown = known_states(column, cause)
    codes, found = pd.factorize(column.astype(float) if column.dtype.kind == "b" else column)
    name, wanted = quoted(column.name), {spelling_of(value) for value in chosen_values(cause)}
    for text in sorted(wanted.difference(*map(_names, found))):
        raise DataError(
            f"The cause {text} never occurs: column {name} holds only {examples(found, 6)}. Name "
            "one of these with cause= (--cause)."
        )
    kinds = [
        _CENSORED if _is_censored(value) else _EVENT if _names(value) & wanted else _COMPETING
        for value in found
    ]
    censored, events, others = (
        [value for value, own in zip(found, kinds, strict=True) if own == kind] for kind in range(3)
    )
    if coded := [value for value in others if is_code(spelling_of(value))]:
        warn(
            f"Column {name} holds {examples(coded)}, which looks like a code for a missing value, "
            f"but was read as a competing event. If it is one, {ADVICE}."
        )
    if others and (not censored or any(map(_may_be_censored, others))):
        warn(
            f"In column {name}, {examples(others, 6)} were read as competing events. If one of "
            "them means that no event was seen, recode it as 0 or 'censored'."
        )
    parts = {"the cause": events, "competing": others, "censored": censored}
    reading = ", ".join(f"{examples(own, 6)} as {state}" for state, own in parts.items() if own)
    return np.array([*kinds, np.nan])[codes], f"Read {reading} in {name}.{unknown}"
