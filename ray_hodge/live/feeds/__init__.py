"""Sources of fixes that the server connects to, listens for or polls. `choice.feed_at` makes one from a URL."""
