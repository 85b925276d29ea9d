"""The simulation designs of the papers behind the methods.

Each gives an object with `data`, `outcome`, `truth` and `score(result)`.
"""

from distsel._simulate.designs import cox_screening, gamma_lasso, several_studies

__all__ = ["cox_screening", "gamma_lasso", "several_studies"]
