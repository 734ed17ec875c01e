"""Trips as files and data frames, and allowed routes read back from them."""
