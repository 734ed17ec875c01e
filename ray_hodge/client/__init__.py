"""The outside of a network: it hands out shards and paths, and waits for answers."""
