"""Spending what the battery cannot hold: a cap on the panels, and dump loads."""
