"""From times to the kernels' description of who is at risk."""

import numpy as np

from distsel._kernels.survival.risk_sets import Competing, Entry, RiskSets
from distsel._outcomes.base import Response
from distsel._outcomes.curves import censoring_curve


def risk_sets(response: Response, strata: np.ndarray) -> RiskSets:
    """A *group* is the deaths at one time in one stratum. Groups are numbered by stratum, and
    within it from the latest time to the earliest. So each sample is at risk in a run of groups,
    from `first_group` up to but not including `end_group`.
    """
    n, died = len(strata), np.asarray(response.event) == 1
    # One integer orders both: keys rise with the stratum and fall with time.
    times = response.values if response.entry is None else [response.values, response.entry]
    distinct, ranks = np.unique(np.negative(times), return_inverse=True)
    keys = strata.astype(np.int64) * len(distinct) + ranks.reshape(-1, n)
    groups, deaths = np.unique(keys[0, died], return_counts=True)
    group_strata = groups // len(distinct)

    first_group = np.searchsorted(groups, keys[0])  # the last death that the sample lived to see
    stratum_end = np.searchsorted(group_strata, strata, "right")
    end_group = stratum_end if response.entry is None else np.searchsorted(groups, keys[1])
    saw_no_death = first_group >= end_group
    # After a competing event a sample stays at risk, which matters if a death is still to come.
    stays = np.zeros(n, bool)
    if response.competing is not None:
        stays = response.competing & (first_group > np.searchsorted(group_strata, strata))

    order = np.lexsort((died, keys[0], ~stays & saw_no_death, saw_no_death))
    at_risk = order[: n - saw_no_death.sum()]
    stop = np.searchsorted(first_group[at_risk], np.arange(len(groups)), "right")
    sets = RiskSets(order, stop - deaths, stop, np.diff(group_strata, prepend=-1) != 0)
    if stays.any():
        return sets._replace(competing=_competing(response, strata, sets, keys[0], stays))
    late = ((end_group < stratum_end) & ~saw_no_death)[order]  # entered after some death
    return sets._replace(entry=_entry(sets, end_group[order], late)) if late.any() else sets


def _entry(sets: RiskSets, exits: np.ndarray, late: np.ndarray) -> Entry:
    """`exits` is by place, and is the next stratum's first group for those who never leave."""
    count = len(sets.stop)
    oldest = np.searchsorted(np.maximum.accumulate(exits[: sets.stop[-1]]), range(count), "right")
    exits = np.where(late, exits, count)
    leaving = np.argsort(exits, kind="stable")[: late.sum()]
    return Entry(exits, leaving, np.searchsorted(exits[leaving], range(count + 1)), oldest)


def _competing(
    response: Response, strata: np.ndarray, sets: RiskSets, keys: np.ndarray, stays: np.ndarray
) -> Competing:
    """Each stratum has its own curve of censoring, as in `survival::finegray`."""
    uncensored = np.empty(len(strata))
    for own in np.split(np.argsort(strata, kind="stable"), np.cumsum(np.bincount(strata))[:-1]):
        if len(own):
            uncensored[own] = censoring_curve(response.take(own)).before(response.values[own])
    places = np.flatnonzero(stays[sets.order])
    places = places[np.argsort(keys[sets.order[places]], kind="stable")]
    samples, deaths = sets.order[places], sets.order[sets.first]
    return Competing(
        places=places,
        shares=1 / uncensored[samples],
        since=np.searchsorted(keys[samples], keys[deaths], "right"),
        until=np.searchsorted(strata[samples], strata[deaths], "right"),
        fading=uncensored[deaths],
        early=int(np.count_nonzero(places >= sets.stop[-1])),
    )
