"""The `sketchinv` command. Each handler imports what it needs, so that `--help` is quick."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib.metadata import version

from sketchinv.compendium.project import IN_CHECKOUT, ONE_THREAD
from sketchinv.fieldwork import command as fieldwork


def main(argv: Sequence[str] | None = None) -> int:
    """Return 0 on success, 1 if a run or check failed and 2 for bad input."""
    parser = _parser()
    arguments, extra = parser.parse_known_args(argv)
    if extra and arguments.command != "lab":
        parser.error(f"unrecognized arguments: {' '.join(extra)}")
    arguments.extra = extra
    os.environ.update(ONE_THREAD)
    try:
        return arguments.handler(arguments)
    except (ValueError, OSError) as error:
        print(f"sketchinv: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("sketchinv: interrupted", file=sys.stderr)
        return 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sketchinv", description="Reproduce four papers on inverse problems, or use them."
    )
    parser.add_argument("--version", action="version", version=version("sketchinv"))
    commands = parser.add_subparsers(dest="command", required=True)

    run = argparse.ArgumentParser(add_help=False)
    run.add_argument("papers", nargs="*", metavar="PAPER", help="or PAPER/NOTEBOOK (default: all)")
    run.add_argument(
        "--cores", type=int, metavar="N", help="processes at once (default: all cores)"
    )
    scaled = argparse.ArgumentParser(add_help=False, parents=[run])
    scaled.add_argument("--quick", action="store_true", help="small sizes; gives no verdicts")
    scaled.add_argument("--profile", metavar="NAME", help="'slurm', or a Snakemake profile folder")
    placed = argparse.ArgumentParser(add_help=False)
    placed.add_argument("--out", metavar="DIR", help="put figures/ and results/ under DIR")
    placed.add_argument("--config", metavar="FILE", help="use instead of the file in config/")

    reproduce = commands.add_parser(
        "reproduce", parents=[scaled, placed], help="regenerate the figures, tables and report"
    )
    reproduce.add_argument(
        "--more-trials", type=int, default=1, metavar="K", help="K times the trials and the shards"
    )
    reproduce.set_defaults(handler=_reproduce)
    commands.add_parser(
        "check", parents=[scaled], help="recompute, and compare with the committed numbers"
    ).set_defaults(handler=_check)
    commands.add_parser(
        "refresh", parents=[run, placed], help="renew the stored quick-scale output (developers)"
    ).set_defaults(handler=_refresh)
    commands.add_parser(
        "lab", help="open the notebooks in JupyterLab, which gets any further options"
    ).set_defaults(handler=_lab)
    invert = commands.add_parser("invert", help="invert your own field data")
    fieldwork.add_arguments(invert)
    invert.set_defaults(handler=fieldwork.run)
    return parser


def _reproduce(arguments: argparse.Namespace) -> int:
    from sketchinv.compendium.workflow import Request, reproduce

    scale = "quick" if arguments.quick else "paper"
    request = Request(
        scale, arguments.papers, arguments.out, arguments.config, arguments.more_trials
    )
    if reproduce(request, arguments.cores, arguments.profile):
        return 0
    print("sketchinv: the run did not finish; the same command resumes it", file=sys.stderr)
    return 1


def _check(arguments: argparse.Namespace) -> int:
    from sketchinv.compendium.check import check

    scale = "quick" if arguments.quick else "paper"
    return 0 if check(scale, arguments.papers, arguments.cores, arguments.profile) else 1


def _refresh(arguments: argparse.Namespace) -> int:
    from sketchinv.compendium.refresh import refresh
    from sketchinv.compendium.workflow import Request

    if not IN_CHECKOUT:
        raise ValueError("refresh rewrites committed files, so it needs a checkout")
    request = Request(
        "quick", arguments.papers, arguments.out, arguments.config, explore=True, report=False
    )
    return 0 if refresh(request, arguments.cores) else 1


def _lab(arguments: argparse.Namespace) -> int:
    from sketchinv.compendium.lab import open_lab

    return open_lab(arguments.extra)
