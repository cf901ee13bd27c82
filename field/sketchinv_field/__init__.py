"""Readers and inversions for a user's own files: a folder for each kind of survey, and what they share."""
