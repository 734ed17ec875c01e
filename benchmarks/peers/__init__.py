"""What one would write without ray-hodge. Those that are programs of their own are timed just as ours is."""
