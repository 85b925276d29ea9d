"""The boosting loop on a working set. This is the task of one value of the similarity."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from distsel._boosting.learners import Settings, Trees, linear_learner, misfit
from distsel._fitting.compiled import raising_loss_errors
from distsel._fitting.unpenalized import null_predictor
from distsel._kernels.fitting.boosting_steps import History, Overlap, Trace, boost_linearly, tally
from distsel._kernels.records import record, record_list
from distsel._outcomes.loss import Loss

_SLOTS = 128  # distinct features that a study has room for at first


class Known(NamedTuple):
    """A run's first steps, as steps × studies."""

    choices: np.ndarray
    best: np.ndarray


@dataclass
class Run:
    """The arrays are those of a `Trace`."""

    choices: np.ndarray
    best: np.ndarray
    misfit: np.ndarray
    df: np.ndarray
    share: np.ndarray
    counts: np.ndarray
    similarity: float
    null: np.ndarray  # each study's misfit before the first step
    changes: list[list[Any]]
    histories: list[History]


def run(
    xs: list[np.ndarray],
    losses: list[Loss],
    measured: np.ndarray,
    settings: Settings,
    replayable: bool,
    similarity: float,
    known: Known | None = None,
) -> Run:
    """`measured` is the number of studies that have each feature. `known` steps are not chosen
    again.
    """
    shape, pairs = (settings.steps, len(xs)), list(zip(xs, losses, strict=True))
    trace = Trace._make([np.empty(shape, np.intp), *np.empty((4, *shape)), np.empty((*shape, 2))])
    null = np.array([misfit(loss, loss.at(null_predictor(loss)).deviance) for loss in losses])
    if settings.depth is not None:
        trees = [Trees(*pair, settings) for pair in pairs]
        changes = _boost_trees(trees, _no_overlap(similarity, measured, len(xs)), trace)
        return Run(*trace, similarity, null, changes, [])
    done, slots = 0, _SLOTS
    if known is not None:
        done = len(known.choices)
        trace.choices[:done], trace.best[:done] = known
    while True:
        learners = [linear_learner(*pair, settings, slots, replayable) for pair in pairs]
        overlap = _no_overlap(similarity, measured, len(xs))
        with raising_loss_errors():
            records = record_list([record(own) for own in learners])
            made = boost_linearly(records, overlap, trace, done)
        if made == settings.steps:
            break
        done, slots = max(done, made), 4 * slots
    changes = [own.history.changes.tolist() for own in learners]
    histories = [own.history for own in learners if replayable]
    return Run(*trace, similarity, null, changes, histories)


def _no_overlap(similarity: float, measured: np.ndarray, studies: int) -> Overlap:
    shape = studies, len(measured)
    return Overlap(similarity, np.zeros(2), np.ones(shape), measured.astype(float), np.zeros(shape))


def _boost_trees(learners: list[Trees], overlap: Overlap, trace: Trace) -> list[list[Any]]:
    changes: list[list[Any]] = [[] for _ in learners]
    for step in range(len(trace.choices)):
        for m, trees in enumerate(learners):
            trace.choices[step, m], trace.best[step, m] = trees.choose(overlap.surcharge[m])
            tally(overlap, trace, step, m)
            changes[m].append(trees.move(trace.choices[step, m]))
            trace.misfit[step, m], trace.df[step, m] = trees.misfit(trees.point.deviance), trees.df
    return changes
