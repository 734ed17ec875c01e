"""The topology of orientable triangulated surfaces: half-edges, cuts, forms and words, all held in plain arrays."""
