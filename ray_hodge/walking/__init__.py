"""Walking paths through one shard of a mesh, and what is summed along them."""
