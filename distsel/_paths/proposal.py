"""Fit a run of lambdas on a working set. This is the task of one fold in one round."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distsel._fitting.unpenalized import null_fit
from distsel._fitting.working_set import Columns
from distsel._paths.penalties import Lasso, tangent
from distsel._paths.problem import Problem, Terms
from distsel._paths.solver import PathEnds, Solver
from distsel._support.messages import DataError

# The share of the null deviance below which a fit is saturated. Least squares stays well defined.
_SATURATED, _SATURATED_GAUSSIAN = 1e-3, 1e-5


@dataclass(frozen=True)
class Settings:
    penalty: Lasso
    tol: float
    max_size: int
    one_step: bool = False


class Step(NamedTuple):
    """Coefficients refer to features as the explorer standardises them, on all samples."""

    lam: float
    base: np.ndarray
    positions: np.ndarray
    coef: np.ndarray
    deviance: float
    residuals: np.ndarray  # (fits, rows): one row, and a second for the pilot
    pilot: tuple[np.ndarray, np.ndarray, np.ndarray] | None = (
        None  # the lasso behind a one-step fit
    )


def null_step(problem: Problem) -> Step:
    """The fit of the unpenalized terms alone."""
    loss = problem.loss
    first = loss.at(loss.offset + loss.intercept(loss.offset)).deviance
    point, beta = null_fit(loss, problem.base)
    if not loss.quadratic and not point.deviance >= 1e-4 * first:
        raise DataError("The unpenalized terms alone cannot be fitted: they separate the outcome.")
    if not point.deviance > 1e-12 * max(first, not loss.quadratic):
        raise DataError("The outcome leaves nothing to explain, given the unpenalized terms.")
    none = np.empty(0, np.intp)
    return Step(np.inf, beta, none, np.empty(0), point.deviance, point.residuals[None])


def propose(
    problem: Problem,
    settings: Settings,
    columns: Columns,
    factors: np.ndarray,
    last: Step,
    null_deviance: float,
    lambdas: np.ndarray,
) -> tuple[list[Step], str | None]:
    """The steps that follow `last`, and why they end early if they do."""
    x = Terms(problem, columns)
    terms, stretch = len(problem.base), np.where(x.stretch > 0, x.stretch, 1)
    factors = np.append(np.zeros(terms), factors)
    scale = np.append(np.ones(terms), columns.scale / stretch)

    def solver_at(base: np.ndarray, positions: np.ndarray, coef: np.ndarray) -> Solver:
        beta, rows = np.append(base, np.zeros(len(stretch))), columns.rows(positions)
        beta[terms + rows] = coef / stretch[rows]
        return Solver(x, beta, null_deviance, settings.tol)

    def solution(solver: Solver) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rows = (solver.beta[terms:] != 0).nonzero()[0]
        return (
            solver.beta[:terms].copy(),
            columns.positions[rows],
            solver.beta[terms + rows] * stretch[rows],
        )

    solver = solver_at(last.base, last.positions, last.coef)
    pilot = solver_at(*(last.pilot or last[1:4])) if settings.one_step else None
    least = null_deviance * (_SATURATED_GAUSSIAN if problem.loss.quadratic else _SATURATED)
    steps: list[Step] = []
    for lam in lambdas:
        if last.deviance < least:
            return steps, "the model is saturated: it fits the outcome almost perfectly"
        slopes = settings.penalty.slopes(lam * factors, solver.beta, scale)
        ratio = lam / max(last.lam, lam)
        try:
            if pilot is not None:  # the penalty's tangent at the lasso's solution for this lambda
                pilot.solve(tangent(slopes, 0 * factors), ratio, settings.max_size)
                slopes = tangent(slopes, pilot.beta)
            if lam < last.lam:
                solver.solve(slopes, ratio, settings.max_size)
        except PathEnds as reason:
            return steps, str(reason)
        residuals = [s.point.residuals for s in (solver, pilot) if s is not None]
        last = Step(
            lam,
            *solution(solver),
            solver.point.deviance,
            np.array(residuals),
            solution(pilot) if pilot else None,
        )
        steps.append(last)
    return steps, None
