"""Writes trips as files and data frames, and reads allowed routes back from such files."""
