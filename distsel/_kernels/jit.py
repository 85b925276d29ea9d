"""The one place that sets numba's options."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

# numba's cache does not notice an edit to a callee in another file, so the name of every cache
# entry carries a digest of all the kernels' source.
_DIGEST = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
).hexdigest()[:10]

# Kernels are serial and release the GIL; Dask supplies the threads. No fast-math flag is set,
# so NaN tests survive. The vector arithmetic in `lanes` allows fused multiply-adds by itself.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep the machine code on disk."""
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder is writable
        return numba.njit(**_OPTIONS)(function)


def inline_no_refcount(function: Callable[..., Any]) -> Any:
    """Compile a helper that allocates nothing, without the reference counts of its arguments."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, _nrt=False, **_OPTIONS)(function)


def no_refcount(function: Callable[..., Any]) -> Any:
    """As `inline_no_refcount`, but compiled once for all callers."""
    return numba.njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function)


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a helper into each caller: for inner loops, and to fold constant arguments."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def part_of_caller(function: Callable[..., Any]) -> Any:
    """Compile a helper only as a part of its callers. Each helper that is compiled by itself
    compiles all that it calls once more, which adds up along a chain.
    """
    return numba.njit(inline="always", no_cpython_wrapper=True, **_OPTIONS)(function)


def summing(function: Callable[..., Any]) -> Any:
    """Compile a helper whose sums may be reordered, so that they vectorise. NaN still works."""
    options = _OPTIONS | {"fastmath": {"reassoc", "contract"}}
    return numba.njit(no_cpython_wrapper=True, **options)(function)
