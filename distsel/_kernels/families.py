"""The code by which every kernel knows a family. `_outcomes/family.py` has the rest of it."""

# PYTHON_LOSS is a family without compiled formulas: the fitting kernels call its `Loss` instead.
COX, GAUSSIAN, BINOMIAL, POISSON, NEGATIVE_BINOMIAL, PYTHON_LOSS = range(6)
