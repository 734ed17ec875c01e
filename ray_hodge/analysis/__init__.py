"""What all the trips of a batch show together: their classes, the unusual trips, changes, durations and sides."""
