"""Checking the promise: the same work, undisturbed and under faults, must give the same answers."""
