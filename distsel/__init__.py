"""Find the few features that matter among millions."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

from distsel._messages import DataError
from distsel._version import __version__

if _TYPE_CHECKING:
    from distsel._boosting.driver import boost
    from distsel._data.readers import read
    from distsel._data.study import Study
    from distsel._joint.driver import fit_joint
    from distsel._load import load
    from distsel._outcomes.aft import AFT
    from distsel._outcomes.cox import Cox
    from distsel._outcomes.glm import Binomial, Gaussian, Poisson
    from distsel._paths.driver import fit_path
    from distsel._screening.driver import screen
    from distsel._stepdown.driver import stepdown

__all__ = [
    "AFT",
    "Binomial",
    "Cox",
    "DataError",
    "Gaussian",
    "Poisson",
    "Study",
    "__version__",
    "boost",
    "fit_joint",
    "fit_path",
    "load",
    "read",
    "screen",
    "stepdown",
]

# Names load on first use, so that the command line starts without numba or Dask.
_HOMES = {
    "AFT": "_outcomes.aft",
    "Binomial": "_outcomes.glm",
    "Cox": "_outcomes.cox",
    "Gaussian": "_outcomes.glm",
    "Poisson": "_outcomes.glm",
    "Study": "_data.study",
    "boost": "_boosting.driver",
    "fit_joint": "_joint.driver",
    "fit_path": "_paths.driver",
    "load": "_load",
    "read": "_data.readers",
    "screen": "_screening.driver",
    "stepdown": "_stepdown.driver",
}


def __getattr__(name: str) -> _Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'distsel' has no attribute {name!r}")
    return getattr(_import_module(f"distsel.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
