"""Triangle meshes of the free space, and their partition into regions."""
