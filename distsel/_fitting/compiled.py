"""Losses in the form that kernels take."""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np

from distsel._kernels.fitting.likelihood import Likelihood
from distsel._kernels.records import record
from distsel._kernels.survival.cox_loss import new_state
from distsel._outcomes.base import Response
from distsel._outcomes.cox import COX, CoxLoss
from distsel._outcomes.loss import Loss

_DOUBLES = ctypes.POINTER(ctypes.c_double)
_thread = threading.local()


@ctypes.CFUNCTYPE(ctypes.c_double, ctypes.py_object, _DOUBLES, _DOUBLES, _DOUBLES)
def _evaluate_in_python(loss: Loss, *addresses: ctypes.Array) -> float:
    """What the kernels call for a family without compiled formulas. It is `evaluate`."""
    try:
        eta, residuals, curvature = (np.ctypeslib.as_array(a, loss.y.shape) for a in addresses)
        point = loss.at(eta.copy())
        residuals[:], curvature[:] = point.residuals, loss.curvature_bound(point)
        return float(point.deviance)
    except BaseException as error:  # it cannot pass through machine code
        _thread.error = error
        return np.nan


@contextmanager
def raising_loss_errors() -> Iterator[None]:
    """Around a kernel that has `compiled` losses: raise what a loss in Python raised within it."""
    _thread.error = None
    try:
        yield
    finally:
        if _thread.error is not None:
            raise _thread.error


def unpenalized_rows(loss: Loss) -> np.ndarray:
    intercept = np.ones((int(loss.has_intercept), len(loss.weights)))
    return intercept if loss.covariates is None else np.vstack([intercept, loss.covariates])


def compiled(loss: Loss) -> Likelihood:
    """For one thread's use, while `loss` lives."""
    if isinstance(loss, CoxLoss):
        cox, y, saturated = loss, loss._events, loss._saturated
    else:
        cox, y, saturated = _placeholder(), loss.y, np.sum(loss.weights * loss.saturated)
    # The features are centred, so they leave a least-squares intercept as it is.
    fixed = loss.quadratic and loss.covariates is None
    terms = unpenalized_rows(loss)[: 0 if fixed else None].T
    data = np.asarray(y, float), np.asarray(loss.weights, float), float(saturated), terms
    state = new_state(cox.sets)
    curvature = state.expected if cox is loss else np.empty(len(y))
    python = ctypes.cast(_evaluate_in_python, ctypes.c_void_p).value or 0, id(loss)
    code, efron = loss.family.code, bool(cox.efron)
    return record(Likelihood(code, *data, curvature, cox.sets, efron, state, python))


@cache
def _placeholder() -> CoxLoss:
    """Gives the other outcomes the types of a Cox loss, so that kernels compile once for all."""
    return CoxLoss(Response(COX, np.ones(1), np.ones(1)), np.ones(1), np.zeros(1, np.intp))
