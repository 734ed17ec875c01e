"""The measurements behind docs/performance.md. Each checks its answers as it runs.

A benchmark is a function that takes a scratch folder and a flag `tiny`, and returns a `Table`. With `tiny`, its inputs
are so small that only the checks mean anything.
"""
