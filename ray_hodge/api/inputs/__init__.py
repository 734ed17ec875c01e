"""Checks the domains, tracks and options that callers hand over, and converts them to the program's own types."""
