"""Split delimited UTF-8 text into cells, and parse the plain numbers among them.

CSV libraries keep an object per column, which is hopeless for a million columns. This kernel
fills one matrix, whatever its shape.
"""

from typing import NamedTuple

import numpy as np

from distsel._kernels.jit import inline_no_refcount, inlined, kernel

_TAB, _LF, _CR, _SPACE, _QUOTE, _HASH, _PLUS, _MINUS, _POINT, _ZERO = b'\t\n\r "#+-.0'
_POWERS = np.array([float(10**k) for k in range(23)])

WORD, LONG_NUMBER, EXACT_NUMBER = range(3)


class Cells(NamedTuple):
    """The output of `split_cells`. Cells that need more care are copied out as words."""

    values: np.ndarray  # (rows, width); NaN for words and empty cells
    lines: np.ndarray  # (rows,) line breaks before each row
    places: np.ndarray  # (words,) row · width + column
    kinds: np.ndarray  # (words,) WORD, or LONG_NUMBER if it needs an exact parser
    offsets: np.ndarray  # (words + 1,) into `characters`
    characters: np.ndarray


@inline_no_refcount
def _parse(data: np.ndarray, i: int, stop: int, decimal: int) -> tuple[int, float, int]:
    """Read a number from data[i:stop]. Returns its kind, its value and where it ends.

    Up to 15 digits and a power of ten up to 22 are exact doubles, so one multiplication or
    division rounds correctly.
    """
    negative = i < stop and data[i] == _MINUS
    if negative or (i < stop and data[i] == _PLUS):
        i += 1
    digits = power = mantissa = 0
    fraction = False
    while i < stop:
        digit = data[np.uint64(i)] - _ZERO
        if 0 <= digit <= 9:
            mantissa = mantissa * 10 + digit
            digits += 1
            power -= fraction
        elif digit == decimal - _ZERO and not fraction:
            fraction = True
        else:
            break
        i += 1
    if not digits:
        return WORD, 0.0, i
    if i + 1 < stop and data[i] | 32 == ord("e"):
        sign = -1 if data[i + 1] == _MINUS else 1
        i += 2 if data[i + 1] == _MINUS or data[i + 1] == _PLUS else 1
        begin, exponent = i, 0
        while i < stop and 0 <= data[i] - _ZERO <= 9 and i - begin < 4:
            exponent = exponent * 10 + (data[i] - _ZERO)
            i += 1
        if i == begin:
            return WORD, 0.0, i
        power += sign * exponent
    if digits > 18 or mantissa > 2**53 or abs(power) > 22:
        return LONG_NUMBER, 0.0, i
    value = mantissa * _POWERS[power] if power >= 0 else mantissa / _POWERS[-power]
    return EXACT_NUMBER, -value if negative else value, i


@inlined
def _ends_cell(byte: int, separator: int) -> bool:
    blank = separator == _SPACE and byte == _TAB
    return (byte == separator) | (byte == _LF) | (byte == _CR) | blank


@inlined
def _is_padding(byte: int, separator: int) -> bool:
    return byte == _SPACE or (byte == _TAB and separator != _TAB)


@inline_no_refcount
def _find_cell(data: np.ndarray, i: int, separator: int) -> tuple[int, int, int, int]:
    """The text of the cell at i, as (begin, end, where the cell ends, line breaks within it).

    The cell ends at len(data) if its closing quote is yet to come.
    """
    size = len(data)
    if data[i] == _QUOTE:
        end, breaks = i + 1, 0
        while end < size and not (data[end] == _QUOTE and data[end + 1] != _QUOTE):
            breaks += data[end] == _LF
            end += 2 if data[end] == _QUOTE else 1
        if end >= size:
            return i, i, size, 0
        after = end + 1
        while separator != _SPACE and _is_padding(data[after], separator):
            after += 1
        if _ends_cell(data[after], separator):
            return i + 1, end, after, breaks
    after = i
    while not _ends_cell(data[after], separator):
        after += 1
    end = after
    while end > i and _is_padding(data[end - 1], separator):
        end -= 1
    return i, end, after, 0


@kernel
def split_cells(
    data: np.ndarray, separator: int, decimal: int, verbatim: np.ndarray, out: Cells
) -> tuple[int, int, int, int, int]:
    """Read whole rows from `data`, which ends with a line break, into `out`.

    A space as `separator` means any run of blanks. Columns marked in `verbatim` are never
    parsed. Empty rows and comment lines are skipped. Returns the numbers of rows, words, bytes
    and line breaks read, and the number of cells in the ragged row that stopped it, or zero.
    """
    values, _, places, kinds, offsets, characters = out
    width, size = len(verbatim), len(data)
    rows = words = done = lines = offsets[0] = 0
    while done < size and rows < len(values):
        i, column, filled, breaks, first_word = done, 0, 0, 1, words
        while True:
            while _is_padding(data[i], separator):
                i += 1
            kind, value, after = _parse(data, i, size, decimal)
            begin, end = i, after
            if kind == WORD or not _ends_cell(data[after], separator):
                begin, end, after, inner = _find_cell(data, i, separator)
                if after == size:
                    return rows, first_word, done, lines, 0
                breaks += inner
                kind, value, reached = _parse(data, begin, end, decimal)
                kind = kind if reached == end else WORD
            if end > begin:
                filled = column + 1
            if column < width:
                kind = WORD if verbatim[column] else kind
                values[rows, column] = value if kind == EXACT_NUMBER else np.nan
                if kind != EXACT_NUMBER and end > begin:
                    length, k = offsets[words], begin
                    while k < end:
                        point = kind == LONG_NUMBER and data[k] == decimal
                        characters[length] = _POINT if point else data[k]
                        length += 1
                        k += 2 if begin > i and data[k] == _QUOTE else 1
                    places[words], kinds[words] = rows * width + column, kind
                    words += 1
                    offsets[words] = length
            column += not (separator == _SPACE and after == i)
            i = after + 1
            if data[after] == _LF or data[after] == _CR:
                i += data[after] == _CR and i < size and data[i] == _LF
                break
        ragged = column < width or filled > width
        if not filled or (data[done] == _HASH and (filled == 1 or ragged)):
            words = first_word
        elif ragged:
            return rows, first_word, done, lines, column
        else:
            out.lines[rows] = lines
            rows += 1
        done, lines = i, lines + breaks
    return rows, words, done, lines, 0
