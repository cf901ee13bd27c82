"""Trials of the rules for α: `runs` and `plots` of mead2013's problems, and the `classic_problems`."""
