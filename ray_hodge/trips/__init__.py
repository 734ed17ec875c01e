"""From tracks to trips, and from sums to classes."""
