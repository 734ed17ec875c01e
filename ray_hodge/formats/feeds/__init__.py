"""Decoders for the messages that trackers send, whether in a live feed or in a log of one."""
