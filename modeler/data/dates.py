"""The dates that labels may spell."""

from __future__ import annotations

import re
from datetime import datetime, timedelta

from modeler.data.labelled import Labels

_DAYS = [
    *(
        order.replace(" ", separator)
        for separator in "-/."
        for order in ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y")
        if not (separator == "." and order.startswith("%m"))
    ),
    *("%d-%b-%Y", "%d-%b-%y", "%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y", "%d. %m. %Y"),
    *("%Y-%m", "%Y/%m", "%m/%Y", "%b %Y", "%B %Y", "%b-%y", "%b-%Y"),
]
_FORMATS = [day + time for day in _DAYS for time in ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")]
_DATE_LIKE = re.compile(
    r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d{4}[-/ ]?[MQ]\d|\d{4}[-/]\d\d?$|.{0,3}[A-Za-z]{3,9}[- ,\d]+\d{4}$"
)


def looks_like_date(label: str) -> bool:
    return bool(_DATE_LIKE.match(label))


def date_readings(labels: Labels) -> set[tuple[datetime, ...]]:
    """Every way to read all the labels as dates of one format: `01/02/2024` alone has two."""
    readings = set()
    if all(len(label) == 5 and label.isdecimal() for label in labels):  # Excel's count of days
        readings.add(tuple(datetime(1899, 12, 30) + timedelta(int(label)) for label in labels))
    for form in ["iso", *_FORMATS]:
        try:
            dates = [
                datetime.fromisoformat(x) if form == "iso" else datetime.strptime(x, form) for x in labels
            ]
        except ValueError:
            continue
        readings.add(tuple(date if date.utcoffset() else date.replace(tzinfo=None) for date in dates))
    return readings
