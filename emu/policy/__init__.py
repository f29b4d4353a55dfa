"""The policies, one to a folder, and what those that train on a history share.

docs/architecture.md says how to add one.
"""
