"""Describing trips: their labels, their lengths and their shapes."""
