"""A table's index as a file leaves it: times as text, blank cells, and rows that are no samples."""

import importlib
import re
import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..systems.checks import Array

_MONTH = r"(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"

#: A date with its year, in figures or with the month's name; and a time of day. Other text is
#: labels.
_DATE = re.compile(
    rf"\d{{4}}([-/.]\d|-?q\d$)|\d\d?[-/.]\w{{1,3}}[-/.]\d|(?=.*(\d{{4}}|\d\D+\d\d)).*{_MONTH}",
    re.IGNORECASE,
)
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d[^-/]*$")
_NUMBER = re.compile(r"-?\d*\.?\d+([eE][-+]?\d+)?$")

#: A month as a spreadsheet writes it.
_MONTH_AND_YEAR = re.compile(rf"{_MONTH}-\d\d$", re.IGNORECASE)

#: Text is taken as times if this share of it reads so.
_READABLE = 0.9


@dataclass(frozen=True, eq=False)
class Stamps:
    """Which rows of a table are samples, and their index: times without blanks, or labels."""

    rows: Array
    index: Any
    #: Whether the table has dates as text, which cannot be carried on.
    is_text: bool

    @staticmethod
    def of(table: Any, name: str) -> "Stamps":
        """A row with neither a time nor a number, such as a title, is no sample."""
        index, rows = _parsed(table.index), np.arange(len(table))
        kind = getattr(index.dtype, "kind", "O")
        is_text = table.index.inferred_type in ("string", "mixed") and kind != "f"
        if kind not in "fMm" or not index.hasnans or index.notna().sum() < 2:
            return Stamps(rows, index, is_text)
        known, blanks = np.flatnonzero(index.notna()), np.flatnonzero(index.isna())
        cells = table.iloc[blanks].to_numpy().ravel()
        numbers = _pandas().Index(_pandas().to_numeric(cells, errors="coerce"))
        has_numbers = numbers.notna().reshape(len(blanks), -1).any(axis=1)
        inside = (known[0] < blanks) & (blanks < known[-1])
        if len(titles := blanks[has_numbers & ~inside & table.index[blanks].notna()]):
            row = titles[0]
            raise ValueError(
                f"{name}: row {row} has the text {table.index[row]!r} for its time, as a title or "
                "a total does. Leave it out when the file is read, with skiprows or skipfooter."
            )
        # An empty row is a lost sample if the times on each side leave room for one.
        room = np.diff((index[known] - index[known[0]]) / _usual_step(index, known))
        is_lost = inside & (room[np.searchsorted(known[1:-1], blanks)] > 1.5)
        rows = np.setdiff1d(rows, blanks[~has_numbers & ~is_lost])
        return Stamps(rows, _filled(index[rows]), is_text)


def _pandas() -> Any:
    """Only a user who passes a table has it."""
    return importlib.import_module("pandas")


def _usual_step(index: Any, known: Array) -> Any:
    steps = (index[known[1:]] - index[known[:-1]]) / np.diff(known)
    return steps.to_series().median() or (index[known[-1]] - index[known[0]]) / len(known)


def _filled(index: Any) -> Any:
    """With each blank in line with its neighbours, or a usual step beyond the last of them."""
    rows, known = np.arange(len(index)), np.flatnonzero(index.notna())
    first, step = index[known[0]], _usual_step(index, known)
    places = np.interp(rows, known, (index[known] - first) / step)
    places += rows - np.clip(rows, known[0], known[-1])
    return index.where(index.notna(), first + _pandas().Index(places) * step)


def _parsed(index: Any) -> Any:
    """Text as times, with NaN for what is none; the index itself if it is not such text."""
    pandas = _pandas()
    if index.inferred_type == "datetime":  # with several offsets, as across daylight saving
        return pandas.to_datetime(index, utc=True)
    if index.inferred_type not in ("string", "mixed") or index.nlevels > 1:
        return index
    text = pandas.Index([x.strip() or None if isinstance(x, str) else None for x in index], object)
    written = text.dropna()
    if len(written) < 2:
        return index
    with warnings.catch_warnings():  # about the format that pandas guesses
        warnings.simplefilter("ignore")
        readings = _readings(text, written[len(written) // 2])
    readings = [x for x in readings if x.notna().sum() >= _READABLE * len(written)]
    # 1/2/2020 may be either way round; the right way reads more, and has the more even steps.
    return min(
        readings,
        key=lambda x: (x.isna().sum(), np.diff(pandas.to_numeric(x.dropna())).std()),
        default=index,
    )


def _readings(text: Any, example: str) -> list[Any]:
    """The ways to read stamps that are like this one."""
    pandas, found = _pandas(), []
    if _TIME_OF_DAY.match(example):
        padded = [t and (t if t.count(":") > 1 else f"{t}:00") for t in text.fillna("")]
        times = pandas.to_timedelta(padded, errors="coerce")
        seconds = times.total_seconds().to_series().ffill().to_numpy()
        days = np.cumsum(np.diff(seconds, prepend=0) < -43200)  # past midnight
        return [times + pandas.to_timedelta(days, "D")]
    if _MONTH_AND_YEAR.match(example):
        return [pandas.to_datetime(text, format="%b-%y", errors="coerce")]
    # Numbers are left as text by a title or a total among them; or else they are labels.
    if (
        _NUMBER.match(example)
        and (numbers := pandas.to_numeric(text, errors="coerce"))[[0, -1]].hasnans
    ):
        return [numbers]
    if not _DATE.match(example):
        return []
    # The format is guessed from the first stamp, which may be a title.
    text, has_name = text.insert(0, example), re.search(_MONTH, example, re.IGNORECASE)
    for day_first in (False,) if has_name else (False, True):
        with suppress(ValueError, OverflowError):
            times = pandas.to_datetime(text, errors="coerce", dayfirst=day_first, utc=True)
            if has_name and times.hasnans:  # "May" does not say whether months are abbreviated
                times = pandas.to_datetime(text, errors="coerce", utc=True, format="mixed")
            found.append(times[1:] if pandas.Timestamp(example).tz else times[1:].tz_convert(None))
    return found
