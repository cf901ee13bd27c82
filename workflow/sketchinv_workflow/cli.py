"""The `sketchinv` command. Each handler imports what it needs, so that `--help` is quick."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from importlib.metadata import version

from sketchinv_field import command as field
from sketchinv_workflow.project import COMMITTED, IN_CHECKOUT, Folders
from sketchinv_workflow.surroundings import ONE_THREAD


def main(argv: Sequence[str] | None = None) -> int:
    """Return 0 on success, 1 if a run or check failed and 2 for bad input."""
    parser = _parser()
    arguments, extra = parser.parse_known_args(argv)
    if extra and arguments.command != "lab":
        parser.error(f"unrecognized arguments: {' '.join(extra)}")
    arguments.extra = extra
    os.environ.update(ONE_THREAD)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console that lacks χ must not end a run
        sys.stdout.reconfigure(errors="replace")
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
    placed.add_argument(
        "--config", metavar="FILE", help="run the notebooks that FILE names, with its changes"
    )

    reproduce = commands.add_parser(
        "reproduce", parents=[scaled, placed], help="regenerate the figures, tables and book"
    )
    reproduce.add_argument(
        "--more-trials", type=int, default=1, metavar="K", help="K times the trials and the shards"
    )
    reproduce.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="change a notebook parameter; repeat it for several. The run then gives no verdicts",
    )
    reproduce.set_defaults(handler=_reproduce)
    commands.add_parser(
        "check", parents=[scaled], help="recompute, and compare with the committed numbers"
    ).set_defaults(handler=_check)
    book = commands.add_parser("book", help="build the book from what is committed")
    book.add_argument("--out", metavar="DIR", help="put results/book/ under DIR")
    book.set_defaults(handler=_book)
    refresh = commands.add_parser(
        "refresh", parents=[run, placed], help="renew what the tests expect (developers)"
    )
    refresh.add_argument(
        "--part",
        action="append",
        choices=("figures", "quick", "notebooks"),
        help="figures/, accepting changed parameters; the quick-scale numbers; the notebooks' "
        "outputs. Repeat it for several (default: the last two)",
    )
    refresh.add_argument(
        "--replay",
        action="store_true",
        help="renew figures/ too, but keep each study of which one trial still comes out the same",
    )
    refresh.set_defaults(handler=_refresh)
    commands.add_parser(
        "lab", help="open the notebooks in JupyterLab, which gets any further options"
    ).set_defaults(handler=_lab)
    invert = commands.add_parser("invert", help="invert your own field data")
    field.add_arguments(invert)
    invert.set_defaults(handler=field.run)
    return parser


def _reproduce(arguments: argparse.Namespace) -> int:
    from sketchinv_workflow.run.drift import committed_numbers
    from sketchinv_workflow.run.reproduce import reproduce
    from sketchinv_workflow.run.request import Request
    from sketchinv_workflow.run.summary import closing_summary

    scale = "quick" if arguments.quick else "paper"
    request = Request(
        scale,
        arguments.papers,
        arguments.out,
        arguments.config,
        arguments.more_trials,
        arguments.set,
    )
    with committed_numbers(scale) as committed:
        if reproduce(request, arguments.cores, arguments.profile):
            print(closing_summary(request, committed))
            return 0
    print("sketchinv: the run did not finish; the same command resumes it", file=sys.stderr)
    return 1


def _check(arguments: argparse.Namespace) -> int:
    from sketchinv_workflow.run.check import check

    scale = "quick" if arguments.quick else "paper"
    return 0 if check(scale, arguments.papers, arguments.cores, arguments.profile) else 1


def _refresh(arguments: argparse.Namespace) -> int:
    from sketchinv_workflow.run.refresh import refresh
    from sketchinv_workflow.run.request import Request

    if not IN_CHECKOUT:
        raise ValueError("refresh rewrites committed files, so it needs a checkout")
    request = Request(
        "quick", arguments.papers, arguments.out, arguments.config, replay=arguments.replay
    )
    parts = (arguments.part or ["quick", "notebooks"]) + ["figures"] * arguments.replay
    return 0 if refresh(request, parts, arguments.cores) else 1


def _book(arguments: argparse.Namespace) -> int:
    from sketchinv_workflow.book import build_book
    from sketchinv_workflow.run.reproduce import exclusive
    from sketchinv_workflow.surroundings import isolated

    folders = Folders.below(arguments.out, "book")
    with exclusive(folders), isolated(folders.home):
        for warning in build_book(folders.results, COMMITTED["paper"]):
            print(warning, file=sys.stderr)
    print(f"Book: {folders.results / 'index.html'}")
    return 0


def _lab(arguments: argparse.Namespace) -> int:
    from sketchinv_workflow.lab import open_lab

    return open_lab(arguments.extra)
