"""Times as people read them."""

from datetime import datetime

HOUR_S = 3600
DAY_S = 86400


def elapsed_text(time_s: float) -> str:
    """Return seconds as H:MM:SS."""
    minutes, seconds = divmod(int(time_s), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02}:{seconds:02}"


def clock_text(unix_s: float) -> str:
    """Return the local time of day."""
    return f"{datetime.fromtimestamp(unix_s):%H:%M:%S}"


def seconds_of_day(moment: datetime) -> float:
    """By the moment's own clock, whatever its time zone."""
    return 3600 * moment.hour + 60 * moment.minute + moment.second + moment.microsecond / 1e6
