"""The presence audit as a page, a picture and in a terminal."""
