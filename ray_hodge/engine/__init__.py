"""The engines, which run a network's regions: as Ray actors, together in this process, or in a simulation."""
