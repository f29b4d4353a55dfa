"""The appliance audit as a page and in a terminal."""
