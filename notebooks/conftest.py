def pytest_collectstart(collector):
    """Let nbval compare the plain-text form of each output, which holds its rounded numbers.

    The rich forms repeat those, or say from which commit a stored study came.
    """
    if hasattr(collector, "skip_compare"):
        collector.skip_compare += ("text/html", "text/markdown", "image/svg+xml")
