"""The client's side of a network: it hands the regions their shards and their work, and waits for the answers."""
