"""Analyse three breast cancer studies together. Needs the SurvSet package."""

import distsel as ds
from survset import load

studies = {name: load(name) for name in ("gse1992", "gse3143", "gse4335")}
common = studies["gse1992"].columns.intersection(studies["gse3143"].columns)
studies = {
    name: frame[common.intersection(studies["gse4335"].columns)] for name, frame in studies.items()
}

for outcome in (ds.Cox("time", "event"), ds.AFT("time", "event")):
    print(ds.boost(studies, outcome), end="\n\n")
    print(ds.fit_joint(studies, outcome), end="\n\n")
