"""Live targets. Each has a home, which stores and orders its fixes and keeps its running sum."""
