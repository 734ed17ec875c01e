"""Gates, holes and their ranking, from tracks alone. It only writes a domain: the regions do the classifying."""
