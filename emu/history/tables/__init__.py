"""Finding a table in lines of text, and reading the sensors in its columns."""
