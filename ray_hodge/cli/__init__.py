"""The ray-hodge command."""
