"""The topology of triangle meshes: how faces join, where the holes are, and which way a path passed them."""
