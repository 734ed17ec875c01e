"""What callers hand over: domains, tracks and options, checked and put in the program's own types."""
