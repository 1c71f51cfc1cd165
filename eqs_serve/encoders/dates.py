"""Dates and times, which a model takes as the days since the start of 1970, in UTC."""

import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, time, timedelta
from typing import cast

import numpy as np
from dateutil import parser

EPOCH = datetime(1970, 1, 1)
Moment = date | time | np.datetime64
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_DAY = r"\d\d?(?:st|nd|rd|th|\.)?"
_CLOCK = r"(?:[01]?\d|2[0-3]):[0-5]\d(?::[0-5]\d(?:\.\d{1,9})?)?(?:\ ?[ap]m)?"
_CLOCK += r"(?:\ ?(?:z|utc|[-+]\d\d:?\d\d))?"
# dateutil makes a date of nearly any text, so it is given only these.
_DATE = re.compile(
    rf"""(?: (?P<iso> \d{{4}} [-/.] \d\d? [-/.] \d\d? | (?:19|20)\d\d - (?:0[1-9]|1[0-2]) )
    | (?P<first>\d\d?) (?P<mark>[-/]) (?P<second>\d\d?) (?P=mark) \d\d(?:\d\d)?
    | (?P<dotted> \d\d?\.\ ?\d\d?\.\ ?\d{{4}} | \d\d\.\d\d\.\d\d )
    | (?:[a-z]{{3,9}},\ )? (?: {_DAY}[-\ ]?{_MONTH} | {_MONTH}\ {_DAY} ) ,?[-\ ]? \d\d(?:\d\d)?
    ) (?: (?:t|,?\ ) {_CLOCK} )?  |  {_CLOCK}""",
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)


def is_date(text: str) -> bool:
    """Whether it is written as a date, a time of day or both."""
    return _DATE.fullmatch(text.strip()) is not None


class Dates:
    """Reads one column. Whether 01/02/2024 is in January follows from its `others`, if at all."""

    def __init__(self, others: Iterable[str] = ()) -> None:
        found = (_DATE.fullmatch(text.strip()) for text in others if "/" in text or "-" in text)
        self._orders = {_is_day_first(match) for match in found if match and match["first"]} - {
            None
        }

    def value(self, text: str) -> datetime:
        """Raises `ValueError` with what is wrong. A time alone is on the first day of 1970."""
        if not (match := _DATE.fullmatch(text.strip())):
            raise ValueError("is not a date")
        is_day_first = bool(match["dotted"])
        if match["first"] and int(match["first"]) != int(match["second"]):
            if len(orders := {_is_day_first(match)} - {None} or self._orders) != 1:
                raise ValueError("may have the day or the month first: write it as YYYY-MM-DD")
            (is_day_first,) = map(bool, orders)
        try:
            return cast(
                datetime, parser.parse(match[0].upper(), default=EPOCH, dayfirst=is_day_first)
            )
        except (ValueError, OverflowError):
            raise ValueError("is not a date") from None


def days_of(moment: Moment) -> float:
    """One without a time zone counts as UTC."""
    if isinstance(moment, np.datetime64):
        return float((moment - np.datetime64(EPOCH)) / np.timedelta64(1, "D"))
    if isinstance(moment, time):
        moment = datetime.combine(EPOCH, moment)
    elif not isinstance(moment, datetime):
        moment = datetime.combine(moment, time())
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp() / 86_400


def spell_days(days: float) -> str:
    """The date or the time, to a second, or the number if no calendar has that day."""
    try:
        text = str(EPOCH + timedelta(seconds=round(86_400 * days)))
    except OverflowError:
        return f"{days:g} days from 1970"
    return text.removeprefix("1970-01-01 ").removesuffix(" 00:00:00")


def _is_day_first(match: re.Match[str]) -> bool | None:
    return True if int(match["first"]) > 12 else False if int(match["second"]) > 12 else None
