"""Digests of data, options and procedures that are the same in every process.

Checkpoints keep the digests, so what is yielded for a value must not change. Whatever else turns
out to matter is yielded as a `Detail`, which has a digest of its own.
"""

import copyreg
import functools
import hashlib
import types
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from distsel._data.calls import CallSource, PackedBytes, unpack_integers
from distsel._data.chunks import store_behind
from distsel._data.matrix import Matrix
from distsel._data.study import Study
from distsel._engine import definitions
from distsel._engine.definitions import Detail, Unidentifiable


class Identity(NamedTuple):
    digest: str
    details: str
    has_store: bool


def identify(value: Any, detailed: bool = True) -> Identity:
    """Without `detailed`, the digest is for comparing with a checkpoint that has no details."""
    walk = _Walk(detailed)
    try:
        return Identity(*walk.digests(value, frozenset()), walk.has_store)
    except RecursionError:
        raise Unidentifiable("a value that is nested this deeply") from None


def fingerprint(value: Any) -> str:
    return identify(value, detailed=False).digest


class _Walk:
    def __init__(self, detailed: bool) -> None:
        self.detailed, self.has_store = detailed, False
        self._defined: dict[int, Any] = {}

    def digests(self, value: Any, open_: frozenset[int]) -> tuple[str, str]:
        digest, details = hashlib.sha256(), hashlib.sha256()
        for part in self._parts(value, open_):
            target, part = (details, part.value) if isinstance(part, Detail) else (digest, part)
            target.update(hashlib.sha256(part.encode() if isinstance(part, str) else part).digest())
        return digest.hexdigest(), details.hexdigest()

    def _parts(self, value: Any, open_: frozenset[int]) -> Iterator[Any]:
        if isinstance(value, Detail):
            if self.detailed:
                yield Detail("".join(self.digests(value.value, open_)))
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            yield from (f"{value.dtype}{value.shape}", np.ascontiguousarray(value).tobytes())
            if np.ma.is_masked(value):
                yield np.ma.getmaskarray(value).tobytes()
        elif value is None or isinstance(value, str | bytes | int | float | np.generic):
            yield repr(value.item() if isinstance(value, np.generic) else value)
        elif id(value) not in open_:  # a function may refer to itself
            yield type(value).__name__
            for member in self._members(value, open_ | {id(value)}):
                yield from self._parts(member, open_ | {id(value)})
            yield "end"

    def _members(self, value: Any, open_: frozenset[int]) -> Iterator[Any]:
        kind = type(value)
        if isinstance(value, types.ModuleType | type):
            yield value.__name__
            if id(value) not in self._defined:  # modules refer to one another in many ways
                self._defined[id(value)] = value
                yield from definitions.of_namespace(value)
        elif isinstance(value, types.FunctionType):
            yield from definitions.of_function(value, self.detailed)
        elif isinstance(value, types.CodeType):
            yield from definitions.of_code(value)
        elif isinstance(value, set | frozenset):
            each = sorted(_Walk(self.detailed).digests(member, open_) for member in value)
            yield from (digest for digest, _ in each)
            yield Detail([details for _, details in each])
        elif isinstance(value, Study):
            yield from (value._matrix, value.features, value.samples, value._parent)
            yield Detail([column.reset_index(drop=True) for _, column in value.annotations.items()])
        elif isinstance(value, Matrix):
            yield from self._contents(value)
        elif definitions.is_users(kind):
            yield from (kind, *_recipe(value))
        else:
            yield from _state(value)

    def _contents(self, matrix: Matrix) -> Iterator[Any]:
        """A store is known by its ID and its checksums; anything else is read."""
        source = matrix.packed.source
        yield source.block_size
        if (store := store_behind(source)) is not None:
            self.has_store = True
            yield from (store.identity, matrix.columns)
            if isinstance(source, PackedBytes):
                yield "packed"
            if self.detailed:
                yield Detail(store.checksums(matrix.columns))
        elif isinstance(source, CallSource):
            for piece in matrix.pieces():  # as int8, which is how existing checkpoints know a .bed
                packed = source.read_packed(piece.start, piece.stop)
                yield piece.cut(unpack_integers(packed, source.shape[0]))
        else:
            for piece in matrix.pieces():
                yield piece.cut(source.read_patiently(piece.start, piece.stop))


def _state(value: Any) -> Iterator[Any]:
    """Of an object whose class is Python's or a library's."""
    if isinstance(value, list | tuple):
        yield from value
    elif isinstance(value, np.ndarray):
        yield from value if value.ndim else [value.item()]
    elif isinstance(value, dict | types.MappingProxyType):
        yield from value.items()
        if factory := getattr(value, "default_factory", None):
            yield factory
    elif isinstance(value, pd.DataFrame | pd.Series | pd.Index):
        yield from _table(value)
    elif isinstance(value, functools.partial):
        yield from (value.func, value.args, value.keywords)
    elif (wrapped := definitions.functions_within(value)) is not None:
        yield from wrapped
    elif type(value).__module__.partition(".")[0] in ("distsel", "sklearn") and hasattr(
        value, "__dict__"
    ):
        yield value._identity() if hasattr(value, "_identity") else vars(value)
    elif value is not Ellipsis:
        yield from _recipe(value)


def _table(value: Any) -> Iterator[Any]:
    try:
        yield pd.util.hash_pandas_object(value).to_numpy()
    except TypeError:  # its cells hold lists or the like
        yield value.to_numpy(object), getattr(value, "index", None)
    yield list(value.columns) if value.ndim == 2 else value.name
    kinds = value.dtypes if value.ndim == 2 else [value.dtype]
    yield Detail([(k.categories, k.ordered) for k in kinds if isinstance(k, pd.CategoricalDtype)])


def _recipe(value: Any) -> Iterator[Any]:
    """How pickle would make the value again, which is all there is to it."""
    try:
        own = copyreg.dispatch_table.get(type(value))
        recipe = own(value) if own else value.__reduce_ex__(4)
    except Exception:  # an object may refuse with any error
        raise Unidentifiable(f"an object of type {type(value).__name__}") from None
    if isinstance(recipe, str):
        yield from definitions.of_global(recipe, value)
    else:
        yield from recipe[:3]
        yield from (list(items or ()) for items in recipe[3:5])
