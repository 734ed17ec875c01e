"""Works out what all the trips of a batch show together: their classes, unusual trips, changes, durations and sides."""
