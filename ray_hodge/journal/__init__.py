"""Live state, in a folder or in PostgreSQL: who holds it, and each home's journal."""
