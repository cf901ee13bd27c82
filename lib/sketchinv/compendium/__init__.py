"""The claims ledger, figure style, notebook runner, check and book."""
