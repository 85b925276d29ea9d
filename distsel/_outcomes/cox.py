"""The Cox proportional hazards outcome."""

from typing import Any

from distsel._checks import one_of
from distsel._outcomes.base import Column
from distsel._outcomes.survival import Survival


class Cox(Survival):
    """A right-censored survival outcome under proportional hazards.

    Parameters
    ----------
    time, event
        Each a column's name or an array. Events may be coded 0/1, 1/2 as in R, true/false,
        yes/no, dead/alive or "1:DECEASED".
    ties
        "efron" or "breslow".
    event_value
        The value, or list of values, that means an event. Every other value means censored.
    """

    _family = "cox"

    def __init__(
        self, time: Column, event: Column, ties: str = "efron", *, event_value: Any = None
    ) -> None:
        super().__init__(time, event, event_value, ties=one_of("ties", ties, ["efron", "breslow"]))
