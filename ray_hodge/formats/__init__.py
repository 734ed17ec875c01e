"""Readers and writers for the file formats and wire formats of tracks, domains, networks and results."""
