"""Read a study from a store or a file. Each format has a module, and a line in `formats`."""

import os
import tempfile
from collections.abc import Iterable
from dataclasses import replace
from typing import IO, Any

import numpy as np
import pandas as pd

from distsel._checks import one_of, whole
from distsel._data.matching import warn_of_shared_patients
from distsel._data.matrix import ArraySource, Matrix
from distsel._data.readers.assemble import assemble
from distsel._data.readers.formats import open_table
from distsel._data.readers.samples import read_samples, with_samples
from distsel._data.readers.table import Options
from distsel._data.study import Study
from distsel._files import PathLike, is_local, locate, shown
from distsel._messages import DataError, log


def read(
    path: PathLike,
    *,
    samples: PathLike | pd.DataFrame | None = None,
    sample_columns: Iterable[str] | None = None,
    store: PathLike | None = None,
    overwrite: bool = False,
    block_size: int | None = None,
    dtype: Any = None,
    features_in: str | None = None,
    id_column: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Study:
    """Open a store lazily, or read a file. The study's text form says what was chosen.

    Parameters
    ----------
    path
        A path or an fsspec URL. docs/formats.md lists the formats.
    samples
        A table of outcomes and covariates, as a file or a DataFrame. It is joined by sample ID.
    sample_columns
        Variables in `path` that are not features. Text is recognised without this.
    store
        Stream the data into a new store here, in bounded memory. Otherwise a file is loaded.
    overwrite, block_size
        As in `Study.save`.
    dtype
        "float64", "float32" or "int8". By default the file's own type, and float64 for text.
    features_in
        "rows" or "columns". By default the sample IDs or the named columns decide.
    id_column
        The column of sample IDs, in either table.
    decimal, encoding
        For text files, where the detected ones are wrong.
    """
    named = [sample_columns] if isinstance(sample_columns, str) else sample_columns
    options = Options(
        sample_columns=() if named is None else tuple(named),
        id_column=id_column,
        features_in=features_in,
        dtype=dtype,
        decimal=decimal,
        encoding=encoding,
        store=store,
        overwrite=overwrite,
        block_size=block_size,
    )
    return read_with(path, samples, options)


def read_with(path: PathLike, samples: PathLike | pd.DataFrame | None, options: Options) -> Study:
    options = _checked(options)
    system, inner = locate(path)
    table = None if samples is None else read_samples(samples, options)
    with _scratch(options.store) as scratch:
        stored = system.isdir(inner)
        if stored:
            study = _from_store(path, options)
        else:
            study = assemble(open_table(path, options), table, options, scratch)
        if table is not None:
            study = with_samples(study, table, options.notes)
        if not stored:
            warn_of_shared_patients(study.samples.index)
        for note in options.notes:
            log.info(note)
        if options.store is not None:
            return study.save(options.store, options.block_size, overwrite=options.overwrite)
        if not stored:
            study._matrix = Matrix(ArraySource(study._matrix.load()))
    return study


def _checked(options: Options) -> Options:
    if options.features_in is not None:
        one_of("features_in", options.features_in, ["rows", "columns"])
    if options.decimal is not None:
        one_of("decimal", options.decimal, ".,")
    if options.block_size is not None:
        whole("block_size", options.block_size)
    if options.store is not None:
        from distsel._data.store import check_destination

        check_destination(options.store, options.overwrite)
    if options.dtype is None:
        return options
    name = getattr(options.dtype, "__name__", str(options.dtype))
    return replace(options, dtype=np.dtype(one_of("dtype", name, ["float64", "float32", "int8"])))


def _scratch(store: PathLike | None) -> IO[bytes]:
    """A nameless file, beside the store if possible: the system's folder may be in memory."""
    folder = None
    if store is not None:
        system, inner = locate(store)
        folder = os.path.dirname(inner) if is_local(system) else None
    return tempfile.TemporaryFile(dir=folder if folder and os.access(folder, os.W_OK) else None)


def _from_store(path: PathLike, options: Options) -> Study:
    from distsel._data.store import open_store  # zarr is slow to import

    study = Study._of(*open_store(path), options.notes)
    moved = [name for name in options.sample_columns if name not in study.samples.columns]
    if moved:
        for name in moved:
            study.samples[name] = study._column(name)
        study = study.select(study.features.drop(moved))
    if not len(study.features):
        raise DataError(f"sample_columns leaves no feature in {shown(path)}.")
    if options.dtype is not None:
        study._matrix = study._matrix.astype(options.dtype)
    return study
