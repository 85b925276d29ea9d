"""Recognise a file's format by its content."""

from distsel._data.readers.delimited import DelimitedTable
from distsel._data.readers.table import Options, Table
from distsel._data.readers.text import TextFile
from distsel._files import PathLike, open_file


def open_table(path: PathLike, options: Options) -> Table:
    with open_file(path) as file:
        magic = file.read(8)
    if magic.startswith(b"PAR1"):
        from distsel._data.readers.parquet import ParquetTable

        return ParquetTable(path)
    text = TextFile(path, options.encoding, options.notes)
    return DelimitedTable(text.name, text.pieces, options.decimal)
