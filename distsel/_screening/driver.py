"""The screening driver."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, cast

import numpy as np

from distsel._data.study import as_study
from distsel._design.alleles import with_alleles
from distsel._design.capabilities import LIKELIHOODS, MEANS, Capabilities, is_several, warn_unused
from distsel._design.columns import resolve
from distsel._design.design import prepare
from distsel._design.null import check_offsets
from distsel._engine.checkpoint import open_checkpoint
from distsel._engine.sweep import Sweeper
from distsel._marginal.choice import COMPARISON, likelihood_test, marginal_test
from distsel._marginal.tests import Estimates
from distsel._outcomes.base import Outcome
from distsel._outcomes.fine_gray import FINE_GRAY
from distsel._results.migrations import former_screening_defaults
from distsel._screening.meta import META_ANALYSIS, screen_studies
from distsel._screening.result import Screening
from distsel._screening.selection import Rule
from distsel._screening.sweep import fit_all, point_to_scan
from distsel._screening.table import tabulate
from distsel._support.checks import one_of
from distsel._support.files import PathLike
from distsel._support.messages import DataError

SCREEN = Capabilities(
    "screen", [*LIKELIHOODS, FINE_GRAY, *MEANS], ["weights", "offset", "cluster", "interaction"]
)


def screen(
    study: Any,
    outcome: Outcome | Sequence[Outcome] | Mapping[Any, Outcome],
    *,
    false_positives: float | None = None,
    top: int | None = None,
    fdr: float | None = None,
    adjust: Any = None,
    strata: Any = None,
    offset: Any = None,
    weights: Any = None,
    cluster: Any = None,
    interaction: Any = None,
    test: str = "auto",
    pooling: str = "fixed",
    checkpoint: PathLike | None = None,
    client: Any = None,
) -> Screening:
    """Fit one model per feature, on that feature's complete cases, and select the strongest.

    Parameters
    ----------
    study
        A Study, or a samples × features array or DataFrame. A list or dict of them gives a
        meta-analysis, with features matched by name.
    outcome
        `Cox`, `FineGray`, `Gaussian`, `Binomial` or `Poisson`; or `Groups` or `Mean`, which compare
        the features' means. Several studies take one for all, or a list or dict with one for each.
    false_positives, top, fdr
        At most one rule: the number of false positives to tolerate on average (1 by default),
        the number of features to keep, or the Benjamini-Hochberg false discovery rate.
    adjust
        Covariates, by name or as values. They are refitted with every feature. Several studies
        take names only, here and in `strata` and `offset`.
    strata
        One or more columns whose groups each have their own baseline.
    offset
        A fixed part of the linear predictor, such as the log of each count's exposure.
    weights, cluster
        Sampling weights, and a column whose groups, such as families or a person's rows, may be
        dependent. With either, or with `FineGray`, se is the sandwich's, and the table's
        `unreliable` column marks the features with too few carriers or events for it.
    interaction
        A numeric or two-level modifier, such as the arm of a trial. Each model has the feature, the
        modifier and their product, and the table describes the product.
    test
        "auto" gives Wald's p-values or the t-test's, but corrects those that are small and more
        than a quarter off, as on rare, skewed or small data. "wald", "lr" (likelihood ratio) and
        "score" are uncorrected. The score test does not iterate, so its `coef` and `se` are those
        of one Newton step.
    pooling
        For several studies: "fixed" effects, or "random" ones, by REML with Hartung and Knapp's
        test and interval.
    checkpoint
        A folder for finished tasks. The same call resumes from it after an interruption.
    client
        A Dask client. By default the active one, or else Dask's threads.
    """
    rule = Rule.of(false_positives, top, fdr)
    one_of("test", test, ["auto", "wald", "lr", "score"])
    roles = {"offset": offset, "weights": weights, "cluster": cluster, "interaction": interaction}
    (META_ANALYSIS if is_several(study) else SCREEN).check(study, outcome, **roles)
    if test in ("lr", "score"):
        likelihood_test(test).check(study, outcome, **roles)
    one_of("pooling", pooling, ["fixed", "random"])
    warn_unused("pooling", pooling != "fixed" and not is_several(study), "on one study")
    if pooling == "random" and test in ("lr", "score") and is_several(study):
        raise DataError("Random effects pool estimates, so they take the test 'auto' or 'wald'.")
    if is_several(study):
        return screen_studies(
            study, outcome, adjust, strata, offset, rule, test, pooling, checkpoint, client
        )
    study = as_study(study)
    design = prepare(study, cast(Outcome, outcome), adjust, strata, **roles)
    if design.family.compares_means:
        COMPARISON.check(study, outcome, **roles)
    check_offsets(design, {"offset": design.offset}, study.samples.index)
    sweeper = Sweeper(design.matrix, client, "Screening")
    point_to_scan(design, sweeper.runner.threads)
    marginal = marginal_test(design, test)
    former, identity = (
        former_screening_defaults(test),
        design.identity(test=test, **marginal.identity),
    )
    sweeper.checkpoint = open_checkpoint(checkpoint, former=former, **identity)
    found = Estimates(*fit_all(sweeper, design, marginal.fit, partial(marginal.finish, design)))
    table = with_alleles(tabulate(design.features, found, rule, design.notes), design.annotations)
    marginal.annotate(table, found, design.notes)
    gaps = cluster is not None and resolve(study, cluster, "cluster").isna().to_numpy()
    return Screening(
        table=table,
        options=design.options | {"test": test, rule.name: rule.value},
        notes=design.notes,
        _record=design.record,
        _intervals=marginal.intervals(found),
        _sd=found.sd,
        _without_cluster=np.flatnonzero(gaps).tolist(),
    )
