"""Following paths through one region's part of the mesh, and summing the edge weights that tell their routes apart."""
