"""What live trips need: positions, comparison with known trips, and alerts."""
