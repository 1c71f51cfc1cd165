"""Dates as people write them, against pandas."""

import numpy as np
import pandas as pd
import pytest

from eqs_serve.encoders import Column, fit_columns
from eqs_serve.encoders.dates import Dates, days_of, is_date

MOMENT = pd.Timestamp("2024-03-15")
DAYS = MOMENT.timestamp() / 86_400
SOLD = Column(None, DAYS, DAYS - 100, DAYS + 100, is_date=True)


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-03-15", "2024/3/15", "15.03.2024", "15/03/2024", "3/15/24", "15-Mar-24"),
        *("March 15, 2024", "15MAR2024", "2024-03-15T01:00:00+01:00", "3/15/2024 12:00 AM"),
        *(MOMENT, MOMENT.date(), MOMENT.to_datetime64(), MOMENT.tz_localize("UTC"), DAYS),
    ],
    ids=repr,
)
def test_each_spelling_is_the_same_day(cell):
    assert SOLD.cell(cell) == DAYS


@pytest.mark.parametrize("text", ["1.2.10", "March", "2024", "12/03", "45:30", "A-12-2024"])
def test_what_only_resembles_a_date_is_none(text):
    assert not is_date(text)


def test_day_and_month_are_told_apart_by_the_column_or_not_at_all():
    assert Dates(["25/12/2023"]).value("01/02/2024").month == 2
    assert Dates(["12/25/2023"]).value("01/02/2024").month == 1
    for others in ([], ["25/12/2023", "12/25/2023"]):
        with pytest.raises(ValueError, match="may have the day or the month first"):
            Dates(others).value("01/02/2024")
    with pytest.raises(ValueError, match="a date such as"):
        SOLD.cell("01/02/2024")


def test_a_column_of_dates_has_a_range_of_dates():
    (column,) = fit_columns(np.array([[MOMENT], [None], [MOMENT + pd.Timedelta(days=30)]]))
    assert (column.is_date, column.spell_range()) == (True, "2024-03-15 to 2024-04-14")
    assert column.spell(days_of(Dates().value("6:30 pm"))) == "18:30:00"
