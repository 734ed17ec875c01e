"""From features to free space, a mesh, regions and shards."""
