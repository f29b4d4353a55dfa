"""What both audits' reports are built from."""
