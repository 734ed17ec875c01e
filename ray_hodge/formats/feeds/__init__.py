"""Messages as trackers send them, in a feed or in a log of one."""
