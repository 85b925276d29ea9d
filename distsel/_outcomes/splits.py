"""Random folds and splits that keep events, or classes, in proportion."""

import numpy as np

from distsel._outcomes.base import Response


def stratified_order(response: Response, random: np.random.Generator) -> np.ndarray:
    """The samples in random order, but with each class together: deal them out like cards."""
    classes = response.values if response.family == "binomial" else response.event
    order = random.permutation(len(response.values))
    return order if classes is None else order[np.argsort(classes[order], kind="stable")]
