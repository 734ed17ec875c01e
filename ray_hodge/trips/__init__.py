"""From tracks to trips: cleaning fixes, cutting tracks into legs, and naming the class of each leg from its sums."""
