"""What one would write without ray-hodge. Each is a program of its own, so that it is timed as ours is."""
