"""What a home knows of its movers, in parts. Only its own module writes each part. `movers` joins them."""
