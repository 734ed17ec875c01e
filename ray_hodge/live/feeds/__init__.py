"""Feeds: the sources of fixes that the server connects to, listens for or polls. `choice` makes one from a URL."""
