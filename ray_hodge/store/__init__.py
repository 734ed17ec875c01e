"""Built networks on disk."""
