"""Screening followed by a penalized fit, once or in rounds."""

import math
from typing import Any

import numpy as np
import pandas as pd

from distsel._data.study import Study, as_study
from distsel._design.capabilities import AFT as AFT_FAMILIES
from distsel._design.capabilities import LIKELIHOODS, Capabilities, warn_unused
from distsel._design.columns import listed, resolve
from distsel._outcomes.aft import AFT
from distsel._outcomes.base import Outcome
from distsel._outcomes.cox import Cox
from distsel._outcomes.fine_gray import FINE_GRAY
from distsel._paths.driver import fit_path
from distsel._results.model import Model
from distsel._screening.driver import screen
from distsel._support.checks import one_of, whole
from distsel._support.messages import collected

METHODS = ["lasso", "adaptive", "scad"]
TWO_STAGE = Capabilities("two_stage", [*LIKELIHOODS, *AFT_FAMILIES, FINE_GRAY], ["cluster"])
ITERATIVE_SCREEN = Capabilities("iterative_screen", [*LIKELIHOODS, *AFT_FAMILIES])


def _screenable(outcome: Outcome) -> Outcome:
    if not isinstance(outcome, AFT):
        return outcome
    return Cox(**outcome._columns, event_value=outcome._options["event_value"])


def two_stage(
    study: Any,
    outcome: Outcome,
    *,
    method: str = "lasso",
    false_positives: float | None = None,
    top: int | None = None,
    fdr: float | None = None,
    folds: int = 5,
    seed: int = 0,
    adjust: Any = None,
    strata: Any = None,
    cluster: Any = None,
    client: Any = None,
) -> Model:
    """Screen, and fit the features that pass: the procedures of Zhao and Li (2012).

    `method` is "lasso" or "adaptive" (the lasso and then the adaptive lasso), each chosen by
    cross-validation, or "scad", the one-step form chosen by AIC. The other options are those of
    `screen` and `fit_path`. An AFT outcome is screened by Cox. If nothing passes, the model is
    empty.
    """
    TWO_STAGE.check(study, outcome, cluster=cluster)
    one_of("method", method, METHODS)
    warn_unused(
        "folds", method == "scad" and folds not in (5, None), "on 'scad', which AIC chooses"
    )
    study, common = as_study(study), {"adjust": adjust, "strata": strata, "client": client}
    common |= {"cluster": cluster}
    hits = screen(
        study, _screenable(outcome), false_positives=false_positives, top=top, fdr=fdr, **common
    )
    kept = study.select(hits.table.index[hits.table["selected"]])
    if method == "scad":
        if cluster is not None and resolve(study, cluster, "cluster").notna().all():
            del common["cluster"]  # it has served the screening, and this fit has no folds
        model = fit_path(kept, outcome, penalty="scad", one_step=True, **common).model("aic")
    else:
        model = fit_path(kept, outcome, penalty=method, folds=folds, seed=seed, **common).model(
            "cv.min"
        )
    model.options = hits.options | model.options | {"method": method}
    model._record = model._record._replace(cluster=hits._record.cluster)
    kept_note = f"Screening kept {len(hits.selected):,} of {len(hits.table):,} features."
    model.notes = [kept_note, *hits.notes]
    return model


def iterative_screen(
    study: Any,
    outcome: Outcome,
    *,
    size: int | None = None,
    rounds: int = 5,
    adjust: Any = None,
    strata: Any = None,
    client: Any = None,
) -> Model:
    """Find features that matter only jointly: the iterative screening of Fan, Feng and Wu (2010).

    Each round screens by the likelihood ratio given the features kept so far, fills up to `size`
    with the best, and keeps up to two thirds of them, chosen by SCAD and BIC. It ends when the
    set repeats. `size` defaults to n / (3 log n), and at least 3. The other
    options are those of `screen`.
    """
    ITERATIVE_SCREEN.check(study, outcome)
    study = as_study(study)
    n = study.shape[0]
    size = max(int(n / (3 * math.log(max(n, 2)))), 3) if size is None else whole("size", size, 2)
    core = 2 * size // 3
    covariates, kept, seen = list(listed(adjust, "adjust", n).values()), list[Any](), list[Any]()
    for round_ in range(whole("rounds", rounds)):
        others = study.select(study.features[~study.features.isin(kept)]) if kept else study
        room = size - len(kept) if round_ else core
        with collected(when=round_ > 0):  # later rounds would repeat the first one's warnings
            given = covariates + _filled(study, kept)
            hits = screen(
                others,
                _screenable(outcome),
                top=room,
                test="lr",
                adjust=given,
                strata=strata,
                client=client,
            )
        with collected():  # SCAD's path often ends early, at separation
            pool = study.select(kept + hits.selected)
            path = fit_path(
                pool, outcome, penalty="scad", adjust=adjust, strata=strata, client=client
            )
        # The pool is the best of all features, so BIC alone would fill every place with noise.
        steps = path.steps[path.steps["size"] <= core]
        model = path.model(int(steps["bic"].idxmin()))
        kept = model.selected
        if set(kept) in seen or len(hits.selected) < room:
            break
        seen.append(set(kept))
    model.options |= {"size": size, "rounds": round_ + 1}
    return model


def _filled(study: Study, names: list[Any]) -> list[pd.Series]:
    """Features as covariates, with their means for gaps, so that no sample is lost."""
    frame = study.select(names).to_frame().astype(np.float64)
    return [column.fillna(column.mean()) for _, column in frame.items()]
