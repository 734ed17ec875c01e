"""Checks that classifying gives the same answers under faults, such as killed regions, as it does undisturbed.

A *trial* is some work with its undisturbed answers, and `subjects` makes trials. `simulation` runs one under simulated
faults, and `killing` runs one on Ray while it kills real actors. `reports` drives either, and sums up the outcome.

A seed must always replay the same simulation, so the order of the random draws in this package matters.
"""
