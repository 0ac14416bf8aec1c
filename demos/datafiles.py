"""The demos' data. CSV files are read as people and spreadsheets save them.

The library's reader is imported where it is used, since benchmarks load this file beside earlier
releases too.
"""

import csv
import fileinput
import io
import re
import zlib
from collections import Counter
from decimal import Decimal
from pathlib import Path

import charset_normalizer
import numpy as np

_GAPS = ("", "?", "na", "n/a", "#n/a", "nan", "null", "none")
_VALUES = {"0": 0, "1": 1, "-1": -1, "false": 0, "true": 1} | dict.fromkeys(_GAPS, np.nan)


class DataError(ValueError):
    """A file cannot be read. The message names the place and the cure."""


class NoHeader(DataError):
    """No line of a file names the columns that are needed."""


def read_samples(path):
    """Counts of strings of 0, 1 and ? for a gap, as (train, test).

    The file has counted patterns, as for ``read_patterns``, or one sample in each row. A random
    quarter of such rows is held out.
    """
    try:
        return read_patterns(path)
    except NoHeader:
        rows = _bit_rows(path)
    np.random.default_rng(0).shuffle(rows)
    return Counter(rows[len(rows) // 4 :]), Counter(rows[: len(rows) // 4])


def read_patterns(path):
    """Counts of bit strings, as (train, test).

    The columns are ``pattern`` and either ``train`` and ``test``, or ``count``. In the second case
    the counts are split in half at random.
    """
    rows = _table(path, ["pattern"])
    names = [name for name in ("train", "test", "count") if name in rows[0][1]]
    if names[:2] != ["train", "test"] and "count" not in names:
        raise DataError(f"{path} needs the columns train and test, or count, beside pattern.")
    names = ["train", "test"] if "test" in names and "train" in names else ["count"]
    counts, width = [Counter() for _ in names], None
    for place, row in rows:
        pattern = re.sub(r"""^[='"]+|"$""", "", row["pattern"])  # Spreadsheets guard text so.
        width = width or len(pattern)
        if not re.fullmatch("[01]+", pattern) or len(pattern) != width:
            raise DataError(
                f"{place}: {pattern!r} is not a bit string as long as the others. If a spreadsheet "
                "dropped leading zeros, format the column as text and save it again."
            )
        for counter, name in zip(counts, names, strict=True):
            counter[pattern] += _count(row[name], place)
    if len(counts) == 1:
        rng = np.random.default_rng(0)
        half = Counter({key: int(rng.binomial(n, 0.5)) for key, n in sorted(counts[0].items())})
        counts = [half, counts[0] - half]
    if not all(counter.total() for counter in counts):
        raise DataError(f"{path} has no counts to train or to test on.")
    return counts


def photograph():
    """Whether each pixel of a photograph is brighter than the median."""
    from sklearn.datasets import load_sample_image

    grey = load_sample_image("china.jpg")[:426].mean(axis=2)
    return grey > np.median(grey)


def photo_patches():
    """Counts of the photograph's 2 x 2 blocks, split at random."""
    patterns = _strings(photograph().reshape(213, 2, 320, 2).transpose(0, 2, 1, 3).reshape(-1, 4))
    return Counter(patterns[::2]), Counter(patterns[1::2])


def digits():
    """Counts of scikit-learn's digits, with the pixels above 7 as 1, split at random."""
    from sklearn.datasets import load_digits

    patterns = _strings(load_digits().data > 7)
    return Counter(patterns[:1500]), Counter(patterns[1500:])


def as_rows(counts):
    """The distinct patterns as a matrix with NaN for a gap, and how often each occurs."""
    from pennylane_varqbm.learning.data.reading import read_rows
    from pennylane_varqbm.learning.data.rows import GAP

    bits, weights, _ = read_rows(+counts)
    return np.where(bits == GAP, np.nan, bits), weights.astype(int)


def first_bits(counts, width):
    """The distribution of the first bits of counted patterns, among those that have them all."""
    probs = np.zeros(2**width)
    for pattern, count in counts.items():
        if "?" not in pattern[:width]:
            probs[int(pattern[:width], 2)] += count
    if not probs.any():
        raise DataError(f"No held-out row has all of the first {width} bits. Lower --bits.")
    return probs / probs.sum()


def _strings(rows):
    patterns = ["".join(map(str, row)) for row in rows.astype(int).tolist()]
    np.random.default_rng(0).shuffle(patterns)
    return patterns


def read_transactions(path):
    """Rows of (hour, amount, ZIP, MCC), and whether each is a fraud. Blank ZIPs are left out."""
    rows = _table(path, ["time", "amount", "zip", "mcc", "isfraud"])
    for place, row in rows:
        if not (row["time"] or row["zip"] or row["mcc"]):
            raise DataError(
                f"{place} is no transaction, but looks like a row of totals. Remove it."
            )
    kept = [(place, row) for place, row in rows if row["zip"]]
    if not kept:
        raise DataError(f"{path}: every ZIP code is blank, and the features need them.")
    if len(kept) < len(rows):
        print(f"{Path(path).name}: left out {len(rows) - len(kept)} rows with a blank ZIP code.")
    values = [
        (_hour(r["time"], at), _amount(r["amount"], at), _zip(r["zip"], at), _mcc(r["mcc"], at))
        for at, r in kept
    ]
    return np.array(values), np.array([_flag(row["isfraud"], place) for place, row in kept])


def binned(transactions):
    """The paper's features: three bins each of time, amount and region, and ten of merchants."""
    hour, amount, zip_code, mcc = transactions.T
    return np.column_stack(
        [
            np.digitize(hour, [11, 18]),
            (amount >= 50).astype(int) + (amount > 150),
            np.digitize(zip_code // 10_000, [4, 8]),
            mcc // 1000,
        ]
    ).astype(float)


def _table(path, needed):
    """The rows below the header, as (place, cells by column name in lower-case letters)."""
    text = _text(path)
    for delimiter in ",;\t|":
        reader = csv.reader(
            io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True
        )
        header, rows = None, []
        for line in reader:
            cells, place = [cell.strip() for cell in line], f"{path}, line {reader.line_num}"
            names = [re.sub("[^a-z]", "", cell.lower()) for cell in cells]
            if header is None and set(needed) <= set(names):
                header = names
                if twice := [name for name in set(names) if name and names.count(name) > 1]:
                    raise DataError(f"{place}: the column {twice[0]} appears twice. Remove one.")
            elif header and any(cells) and names != header and not cells[0].startswith("# "):
                if re.fullmatch("(grand|sub)?(total|sum)s?", next(filter(None, names), "")):
                    raise DataError(f"{place} is a row of totals. Remove it.")
                if any(cells[len(header) :]) or any(header[len(cells) :]):
                    raise DataError(
                        f"{place} has {len(cells)} cells for {len(header)} columns. Remove notes "
                        f"and totals, and put values that hold {delimiter!r} in quotes."
                    )
                rows.append((place, dict(zip(header, cells, strict=False))))
        if header and not rows:
            raise DataError(f"{path} has a header but no rows.")
        if header:
            return rows
    raise NoHeader(f"{path} has no header line with the columns {', '.join(needed)}.")


def _bit_rows(path):
    """Each row of bits or spins as a string. Lines above the first are a title or a header."""
    from pennylane_varqbm.learning.data.reading import read_rows
    from pennylane_varqbm.learning.data.rows import GAP

    rows, header = [], []
    for place, cells in _without_settings(list(_lines(path)), path):
        values = [_value(cell) for cell in cells]
        is_comment = cells[0].startswith("#") and values[0] is None and not cells[0].endswith("!")
        if not any(cells) or is_comment:
            continue
        if None not in values:
            if rows and len(values) != len(rows[0]):
                raise DataError(
                    f"{place} has {len(values)} cells, and earlier rows {len(rows[0])}."
                )
            rows.append(values)
        elif rows or not _is_header(cells, values):
            raise DataError(
                f"{place}: {cells[values.index(None)]!r} is no bit. Give rows of 0 and 1 without "
                "an index or totals, or the columns pattern and count."
            )
        else:
            header = cells
    if len(rows) < 4:
        raise DataError(
            f"{path} has neither a header line with the column pattern, nor four rows of 0 and 1."
        )
    try:
        bits = read_rows(_without_empty_columns(np.array(rows), header, path)).bits
    except ValueError as error:
        raise DataError(f"{path}: {error}") from None
    return ["".join(row) for row in np.where(bits == GAP, "?", bits.astype(str))]


def _lines(path):
    """The place and the cells of each line. Without any other separator, spaces divide cells."""
    text = _text(path)
    body = "\n".join(text.splitlines()[-4:])
    delimiter = max(",;\t|", key=text.count) if re.search("[,;\t|]", body) else " "
    if delimiter == " ":
        text = "\n".join(line.strip() for line in text.splitlines())
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    for line in filter(None, reader):
        yield f"{path}, line {reader.line_num}", [cell.strip().lower() for cell in line]


def _without_settings(lines, path):
    """The lines without the columns that hold a setting of each shot, such as a time."""
    lines = [(place, cells) for place, cells in lines if any(cells)]
    width = len(lines[-1][1]) if lines else 0
    header, rows = None, []
    for cells in (cells for _, cells in lines if len(cells) == width):
        if not _is_header(cells, [*map(_value, cells)]):
            rows.append(cells)
        elif not rows:
            header = cells
    columns = enumerate(zip(header, *rows, strict=True)) if header else ()
    settings = [k for k, (name, *cells) in columns if _is_setting(name, cells)]
    for k in settings:
        print(f"{Path(path).name}: left out the column {header[k]}, which holds no bits.")
    return [
        (place, [cell for k, cell in enumerate(cells) if k not in settings or len(cells) < width])
        for place, cells in lines
    ]


def _is_setting(name, cells):
    """It must hold fractions. Whole numbers could be counts, and those that sum to 1 shares."""
    from pennylane_varqbm.learning.data.labelled import COUNT_NAMES

    numbers = [cell.replace(",", ".") for cell in cells if cell not in _GAPS]
    if (
        not name
        or name in COUNT_NAMES
        or not all(re.fullmatch(r"[-+]?\d*\.?\d+(e[-+]?\d+)?", n) for n in numbers)
    ):
        return False
    values = np.array(numbers, float)
    is_mostly_bits = np.isin(values, (0, 1, -1)).sum() > len(values) / 2
    return (
        bool((values % 1).any())
        and not is_mostly_bits
        and not np.isclose(values.sum(), [1, 100], 0.03).any()
    )


def _value(cell):
    """0, 1, -1, NaN for a gap, or None for anything else. The number may have zero decimals."""
    return _VALUES.get(re.sub(r"^\+?(-?[01])([.,]0+)?(e[-+]?0+)?$", r"\1", cell.replace("−", "-")))


def _without_empty_columns(rows, header, path):
    is_empty = np.isnan(rows).all(axis=0)
    for column in np.flatnonzero(is_empty):
        name = f" ({header[column]})" if len(header) == len(is_empty) and header[column] else ""
        print(f"{Path(path).name}: left out column {column + 1}{name}, which has no value.")
    return rows[:, ~is_empty]


def _is_header(cells, values):
    """Names in any script, or the numbers that pandas gives to columns without them."""
    has_names = any(map(str.isalpha, "".join(cells))) and not {0, 1, -1} & set(values)
    return has_names or cells == [str(place) for place in range(len(cells))]


def _text(path):
    """The text of a file in any encoding. One whose name ends in .gz or .bz2 is unpacked."""
    try:
        with fileinput.hook_compressed(str(path), "rb") as file:
            text = charset_normalizer.from_fp(file).best()
    except (OSError, EOFError, zlib.error) as error:
        raise DataError(
            f"Cannot read {path}: {getattr(error, 'strerror', None) or error}."
        ) from None
    if text is None:
        raise DataError(
            f"{path} is no text. Save a workbook as CSV, and end the name of a gzip file in .gz."
        )
    return str(text).rstrip("\x1a")  # DOS ends a file with that mark.


def _match(pattern, text, place, expected):
    if re.fullmatch(r"[-+]?\d([.,]\d+)?E[-+]?\d\d?", text, re.IGNORECASE):  # As in 7.6714E+04.
        text = f"{Decimal(text.replace(',', '.')).normalize():f}"
    if not (match := re.fullmatch(pattern, text, re.IGNORECASE)):
        raise DataError(f"{place}: {text!r} is not {expected}.")
    return match


def _count(text, place):
    pattern = r"(\d+)(?:[.,]00?)?|(\d{1,3}(?:[,'\s]\d{3})+)"
    match = _match(pattern, text, place, "a count. Write a whole number of at least 0")
    return int(re.sub(r"\D", "", match[1] or match[2]))


def _hour(text, place):
    pattern = r"([01]?\d|2[0-3]):([0-5]\d)(?::[0-5]\d)?\s*(?:([ap])\.?m\.?)?"
    hour, minute, half = _match(pattern, text, place, "a time. Write it like 18:05").groups()
    return (int(hour) % 12 + 12 * (half in "pP") if half else int(hour)) + int(minute) / 60


def _amount(text, place):
    bare = re.sub(r"[\s$]", "", text).replace("−", "-")
    bare = re.sub(r"^\((.*)\)$", r"-\1", bare)  # Accountants bracket negative amounts.
    if re.fullmatch(r"[-+]?(\d+|\d{1,3}(\.\d{3})+),\d\d?", bare):  # A decimal comma.
        bare = bare.replace(".", "").replace(",", ".")
    pattern = r"[-+]?(\d+|\d{1,3}(,\d{3})+)(\.\d\d?)?"
    return float(_match(pattern, bare, place, "an amount like $1,200.00")[0].replace(",", ""))


def _zip(text, place):
    return int(_match(r"(\d{1,5})(?:[.,]00?|-\d{4})?", text, place, "a ZIP code of 5 digits")[1])


def _mcc(text, place):
    return int(_match(r"(\d{1,4})(?:[.,]00?)?", text, place, "a merchant code of 4 digits")[1])


def _flag(text, place):
    return bool(_match("(yes|y|true|1)|no|n|false|0", text, place, "Yes or No")[1])
