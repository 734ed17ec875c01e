"""The paper's experiments."""

NAMES = ["table-1", "figures-6-7", "figure-8", "museum", "floors", "tables-3-4"]
