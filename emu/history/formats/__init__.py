"""File formats, each turned into the lines of a plain table."""
