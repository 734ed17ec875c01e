"""The domain in which movers travel, from the shapes that a user gives to its mesh, regions and shards."""
