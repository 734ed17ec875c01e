"""Conversions between the user's coordinates and the plane in which all geometry is done."""
