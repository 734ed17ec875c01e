"""Pictures of a result, as PNG or SVG."""
