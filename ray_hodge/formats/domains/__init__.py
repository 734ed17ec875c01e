"""Domains, areas and gates in vector files. No reader opens anything that a file names."""
