"""The folds of a cross-validation, and the deviance of their held-out samples."""

from typing import Any

import numpy as np
import pandas as pd

from distsel._design.design import Design
from distsel._outcomes.loss import Loss
from distsel._outcomes.splits import stratified_order
from distsel._support.checks import whole
from distsel._support.messages import DataError


def assign_folds(design: Design, folds: Any, seed: int) -> np.ndarray:
    """Each complete case's fold, from 0. `folds` is a count, unless the design has the labels."""
    clusters = design.clusters
    n, unit = (
        (len(design.rows), "samples") if clusters is None else (clusters.max() + 1, "clusters")
    )
    if design.folds is not None:
        labels = pd.factorize(design.folds, sort=True)[0]
        if clusters is not None and len(np.unique(labels * n + clusters)) > n:
            raise DataError("The given folds split a cluster. Give a number of folds instead.")
    else:
        if whole("folds", folds, 2) > n:
            raise DataError(f"There cannot be {folds:,} folds of {n:,} {unit}.")
        order = stratified_order(design.response, np.random.default_rng(seed), clusters)
        labels = np.argsort(order) % int(folds)
        labels = labels if clusters is None else labels[clusters]
    for fold in range(labels.max() + 1):
        try:
            if (labels == fold).all():
                raise DataError("There is only one fold.")
            design.outcome._check(design.response.take(np.flatnonzero(labels != fold)))
        except DataError as error:
            raise DataError(f"Cannot cross-validate without fold {fold + 1}. {error}") from None
    return labels


def held_out_deviance(everyone: Loss, train: np.ndarray, eta: np.ndarray, trained: float) -> float:
    """Of the samples outside `train`, given all samples' held-out loss and predictor.

    It is their deviance less the `trained` one. For Cox that is Verweij and van Houwelingen's
    partial likelihood.
    """
    held_out = np.delete(np.arange(len(eta)), train)
    eta = eta.copy()
    eta[held_out] = everyone.bounded(eta[held_out])
    point = everyone.at(eta)
    if everyone.quadratic:  # the training set may have had another loss, as with imputed times
        return float(point.residuals[held_out] @ (everyone.y - eta)[held_out])
    return point.deviance - trained
