"""The demo, and the experiments that reproduce the tables and figures of the paper."""

NAMES = ["table-1", "figures-6-7", "figure-8", "museum", "floors", "tables-3-4"]
