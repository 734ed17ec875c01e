"""What one region knows and does, as a state machine with no I/O: it solves, walks, classifies and keeps homes."""
