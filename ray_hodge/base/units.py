"""Formatting durations and lengths as text for people to read."""

_MINUTE = 60
_HOUR = 3600


def duration_text(seconds: float | None) -> str:
    """Format a duration as hours, minutes and seconds for a column of a table, such as "1:05:09"."""
    if seconds is None:
        return "no times"
    total_minutes, whole_seconds = divmod(round(seconds), 60)
    hours, minutes = divmod(total_minutes, 60)
    return f"{hours}:{minutes:02}:{whole_seconds:02}"


def time_text(seconds: float) -> str:
    """Format a duration in one fitting unit for use in a sentence, such as "45 s", "12 min" or "2.5 h"."""
    if seconds < 2 * _MINUTE:
        return f"{seconds:.3g} s"
    if seconds < 10 * _MINUTE:
        return f"{seconds / _MINUTE:.1f} min"
    if seconds < 2 * _HOUR:
        return f"{seconds / _MINUTE:.0f} min"
    return f"{seconds / _HOUR:,.1f} h"


def length_text(metres: float, figures: int = 3) -> str:
    """Format a length in m or km, rounded to a number of significant figures."""
    rounded = float(f"{metres:.{figures}g}")
    return f"{rounded:g} m" if rounded < 1000 else f"{rounded / 1000:,g} km"
