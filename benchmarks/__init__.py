"""The measurements behind docs/performance.md. Each checks its answers as it runs."""
