"""Readers for the files that hold domains, areas and gates. No reader opens anything that a file names."""
