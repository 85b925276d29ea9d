"""A family that distsel does not have: positive amounts with a log link, as glm's Gamma(log)."""

import numpy as np

from distsel._outcomes.family import Family
from distsel._outcomes.glm import OneColumn
from distsel._outcomes.loss import Loss, Point


class GammaLoss(Loss):
    def at(self, eta):
        ratio = self.y * np.exp(-eta)
        deviance = 2 * self.weights @ (ratio - 1 - np.log(ratio))
        return Point(eta, deviance, self.weights * (ratio - 1), self.weights * ratio)


class GammaFamily(Family):
    name = "gamma"

    def loss(self, response, weights, strata):
        return GammaLoss(response, weights)

    def mean(self, eta):
        return np.exp(eta)


class Gamma(OneColumn):
    _family = GammaFamily()
