"""Tracks as arrays of fixes, their cleaning, and the account of the rows that were left out."""
