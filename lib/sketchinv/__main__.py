"""``python -m sketchinv`` is the `sketchinv` command."""

import sys

from sketchinv.cli import main

sys.exit(main())
