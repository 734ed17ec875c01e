"""How a region walks its part of a path, adds to the path's sums, and forwards them."""
