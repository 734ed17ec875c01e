"""Durations and lengths as text."""


def duration_text(seconds: float | None) -> str:
    """A duration as hours, minutes and seconds, for a column."""
    if seconds is None:
        return "no times"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"


def time_text(seconds: float) -> str:
    """A duration in one unit, for a sentence."""
    if seconds < 120:
        return f"{seconds:.3g} s"
    if seconds < 600:
        return f"{seconds / 60:.1f} min"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"


def length_text(metres: float, figures: int = 3) -> str:
    """A length in m or km."""
    rounded = float(f"{metres:.{figures}g}")
    return f"{rounded:g} m" if rounded < 1000 else f"{rounded / 1000:,g} km"
