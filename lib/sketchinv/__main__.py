"""``python -m sketchinv`` is the `sketchinv` command."""

import sys

from sketchinv.compendium.cli import main

sys.exit(main())
