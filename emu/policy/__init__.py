"""The policies, one to a folder, and what those that train on a history share.

To add one, make a folder that offers what `interface.py` describes, and add the folder's name to
`PolicyConfig.kind`.
"""
