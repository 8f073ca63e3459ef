"""The history: every result, with zones and their events, in SQLite or PostgreSQL."""
