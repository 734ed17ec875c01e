"""Live state on disk."""
