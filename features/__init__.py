"""Pure functions from events and books to tables, one folder a study."""
