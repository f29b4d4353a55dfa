"""What a cell's text means: a number, a time, a unit or a known word."""
