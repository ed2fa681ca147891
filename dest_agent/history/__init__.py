"""The past of every link, in SQLite."""
