"""Turning legs and their sums into trips and classes."""
