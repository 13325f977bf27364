"""Readers of users' files: one shared table reader, and one module per format."""
