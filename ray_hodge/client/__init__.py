"""The client's side: it hands each region its part of the mesh and its work, and waits for the answers."""
