"""One region as a state machine with no I/O: it solves for edge weights, classifies tracks and follows live movers."""
