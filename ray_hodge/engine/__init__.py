"""Where regions run: as Ray actors, or together in this process."""
