"""Draws pictures of a result with matplotlib, as PNG or SVG."""
