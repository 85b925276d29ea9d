"""Random folds and splits that keep events, or classes, in proportion."""

import numpy as np

from distsel._outcomes.base import Response


def stratified_order(
    response: Response, random: np.random.Generator, clusters: np.ndarray | None = None
) -> np.ndarray:
    """The samples, or their clusters, in random order but with each class together: deal them out
    like cards. A cluster's class is its number of events or cases.
    """
    classes = response.values if response.family.binary else response.event
    order = random.permutation(len(response.values) if clusters is None else clusters.max() + 1)
    if classes is not None and clusters is not None:
        classes = np.bincount(clusters, classes)
    return order if classes is None else order[np.argsort(classes[order], kind="stable")]
