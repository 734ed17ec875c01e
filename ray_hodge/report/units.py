"""Durations and lengths as text."""


def duration_text(seconds: float | None) -> str:
    if seconds is None:
        return "no times"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"


def length_text(metres: float) -> str:
    """A length in m or km, to three figures."""
    rounded = float(f"{metres:.3g}")
    return f"{rounded:g} m" if rounded < 1000 else f"{rounded / 1000:,g} km"
