"""From tracks to trips: cleaning fixes, cutting tracks at gates, and classing each trip by how it passed obstacles."""
