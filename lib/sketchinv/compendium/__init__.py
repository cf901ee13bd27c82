"""The claims ledger, figure style, notebook runner, report and command line."""
