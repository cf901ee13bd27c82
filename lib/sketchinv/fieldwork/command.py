"""``sketchinv invert``. Heavy imports wait until it runs, so that ``--help`` is quick."""

import argparse
import sys
from importlib import import_module
from inspect import signature

from sketchinv.fieldwork.options import CALIBRATIONS, CROSSHOLE_NOISE, RULES, SOUNDING_NOISE


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the subcommands ``crosshole`` and ``soundings``."""
    kinds = parser.add_subparsers(dest="kind", required=True)
    _add_kind(
        kinds.add_parser(
            "crosshole",
            help="velocities from travel times between boreholes",
            description="Invert travel times along bent rays. FILE is a table or GeoEAS file with "
            "source_x, source_z, receiver_x, receiver_z, time and optionally std, or a pyGIMLi "
            ".sgt file. Any consistent units will do.",
        ),
        f"the file's std, else {CROSSHOLE_NOISE}",
    )
    soundings = kinds.add_parser(
        "soundings",
        help="conductivity profiles from a ground conductivity meter",
        description="Invert each station for a layered earth. FILE has a row per station, and "
        "readings in mS/m under names such as HCP1.48f10000h1 or VCP0.32.",
    )
    _add_kind(soundings, SOUNDING_NOISE)
    soundings.add_argument("--frequency", type=float, metavar="HZ", help="for names without one")
    soundings.add_argument("--height", type=float, metavar="M", help="for names without one")
    soundings.add_argument(
        "--calibration",
        type=str.lower,
        choices=CALIBRATIONS,
        default="lin",
        help="the setting of a GF Instruments meter, if its readings were not converted to "
        "low-induction-number values (default: lin)",
    )


def _add_kind(parser: argparse.ArgumentParser, default_noise: str) -> None:
    parser.add_argument("file", metavar="FILE")
    parser.add_argument("--out", required=True, metavar="DIR", help="folder for the results")
    noise = f"standard deviation of the data, as 0.8, 2% or 2%+0.5 (default: {default_noise})"
    parser.add_argument("--noise", help=noise.replace("%", "%%"))
    parser.add_argument(
        "--rule",
        type=str.lower,
        choices=RULES,
        default="chi2",
        help="chooses alpha (default: chi2)",
    )
    parser.add_argument(
        "--columns",
        metavar="A,B,...",
        help="the columns' names in order, if the header is missing or wrong; _ skips one",
    )
    parser.add_argument("--encoding", metavar="NAME", help="such as cp1251, if names look wrong")
    parser.add_argument(
        "--decimal", choices=("point", "comma"), help="the decimal mark, if the file leaves a doubt"
    )


def run(arguments: argparse.Namespace) -> int:
    """Invert, save and report. Bad input raises ValueError or OSError."""
    from sketchinv.fieldwork.outputs import check_folder

    check_folder(arguments.out, arguments.file)
    # Each kind has a module and a function named after it, whose keywords are its options.
    module = import_module(f"sketchinv.fieldwork.{arguments.kind}")
    invert = getattr(module, f"invert_{arguments.kind}")
    keywords = signature(invert).parameters
    options = {name: value for name, value in vars(arguments).items() if name in keywords}
    try:
        inversion = invert(arguments.file, progress=_show_progress, **options)
    finally:
        _show_progress("")
    paths = inversion.save(arguments.out)
    written = f"Wrote {', '.join(path.name for path in paths)} to {paths[0].parent}"
    # A console that lacks a letter of a station's name must not fail a finished inversion.
    encoding = sys.stdout.encoding or "utf-8"
    print(f"{inversion.report()}\n{written}".encode(encoding, "replace").decode(encoding))
    return 0


def _show_progress(message: str) -> None:
    if sys.stderr.isatty():
        print(f"\r{message:40}\r", end="", file=sys.stderr, flush=True)
