"""From a sensor's logged values to its power at every moment."""
