"""Judging a reading by its result: tracks that make sense move smoothly, and each journey appears once."""
