"""Readers and inversions for a user's own files."""
