"""Graphs: domains that come with their own nodes, which are surfaces and sensor networks."""
