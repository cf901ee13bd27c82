"""``python -m sketchinv`` is the `sketchinv` command."""

import sys

from sketchinv_workflow.cli import main

sys.exit(main())
