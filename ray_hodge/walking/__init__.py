"""Walking paths through one shard of a mesh, and summing the forms along them."""
