"""The policies, one to a folder, and what those that train on a history share.

A policy with a table has two entry points, which `interface.py` describes.
"""
