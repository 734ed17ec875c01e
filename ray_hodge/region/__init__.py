"""What one region knows and does: a state machine with no I/O."""
