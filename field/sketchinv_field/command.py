"""``sketchinv invert``. Heavy imports wait until it runs, so that ``--help`` is quick."""

import argparse
import re
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from inspect import signature

from sketchinv_field.instruments import INSTRUMENTS
from sketchinv_field.options import (
    CALIBRATIONS,
    CROSSHOLE_NOISE,
    GEOMETRIES,
    N_LEVELS,
    RULES,
    SOUNDING_NOISE,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add a subcommand for each kind. Its options are the keywords of the function `invert_KIND`."""
    kinds = parser.add_subparsers(dest="kind", required=True)
    crosshole = kinds.add_parser(
        "crosshole",
        help="velocities from travel times between boreholes",
        description="Invert travel times along bent rays. FILE is a table or GeoEAS file with "
        "source_x, source_z, receiver_x, receiver_z, time and optionally std, or a pyGIMLi "
        ".sgt file. Any consistent units will do.",
    )
    soundings = kinds.add_parser(
        "soundings",
        help="conductivity profiles from a ground conductivity meter",
        description="Invert each station for a layered earth. FILE has a row per station, and "
        "readings in mS/m under names such as HCP1.48f10000h1 or VCP0.32; or it is the export of a "
        "CMD or DUALEM meter. Several files of one survey are joined by position.",
    )
    tank = kinds.add_parser(
        "tank",
        help="resistive and conductive objects in a water tank with electrodes",
        description="Find the objects in a round tank from electrical impedance tomography. FILE "
        "is a MATLAB file in the layout of KTC2023 (Inj, Mpat, Uel) or KIT4 (CurrentPattern, "
        "MeasPattern, Uel). A NaN voltage is a missing one. The noise is estimated from the data.",
    )
    for kind in crosshole, soundings, tank:
        kind.add_argument("file", metavar="FILE", nargs="+" if kind is soundings else 1)
        kind.add_argument("--out", required=True, metavar="DIR", help="folder for the results")
    _add_survey_options(crosshole.add_argument, f"the file's std, else {CROSSHOLE_NOISE}")
    _add_survey_options(soundings.add_argument, SOUNDING_NOISE)
    _add_meter_options(soundings.add_argument)
    _add_tank_options(tank.add_argument)


def _add_survey_options(add: Callable[..., object], default_noise: str) -> None:
    noise = f"standard deviation of the data, as 0.8, 2% or 2%+0.5 (default: {default_noise})"
    add("--noise", help=noise.replace("%", "%%"))
    add("--rule", type=str.lower, choices=RULES, default="chi2", help="picks alpha (default: chi2)")
    add("--keep-outliers", action="store_true", help="fit even the data that contradict the others")
    add(
        "--columns",
        metavar="A,B,...",
        help="the columns' names in order, if the header is missing or wrong; _ skips one",
    )
    add("--encoding", metavar="NAME", help="such as cp1251, if names look wrong")
    add(
        "--decimal", choices=("point", "comma"), help="the decimal mark, if the file leaves a doubt"
    )


def _add_meter_options(add: Callable[..., object]) -> None:
    add("--instrument", metavar="NAME", help=f"the meter that wrote FILE: {', '.join(INSTRUMENTS)}")
    add(
        "--mode",
        action="extend",
        nargs="+",
        help="hi (HCP) or lo (VCP): how the meter was held, for each FILE in order",
    )
    add(
        "--match-distance",
        type=float,
        metavar="M",
        help="rows of two files this close are one station (default: from the stations' spacing)",
    )
    add("--frequency", type=float, metavar="HZ", help="for names without one")
    add(
        "--height",
        type=float,
        metavar="M",
        help="of the coils above the ground, for names without one",
    )
    add(
        "--calibration",
        type=str.lower,
        choices=CALIBRATIONS,
        help="the setting of a GF Instruments meter, if its readings were not converted to "
        "low-induction-number values (default: lin)",
    )


def _add_tank_options(add: Callable[..., object]) -> None:
    add("--reference", required=True, metavar="WATER", help="the same survey of water alone")
    add(
        "--level",
        type=int,
        default=1,
        metavar="K",
        help=f"1 to {N_LEVELS}: leave out the first 2(K - 1) electrodes, as KTC2023 does (default: 1)",
    )
    add(
        "--geometry",
        type=str.lower,
        choices=GEOMETRIES,
        help="sets the next four options for a known tank (default: ktc2023, as described below)",
    )
    add("--radius", type=float, metavar="M", help="of the tank (default: 0.115)")
    add(
        "--electrode-width",
        type=float,
        metavar="DEGREES",
        help="the angle that each covers (default: as wide as the gaps)",
    )
    add(
        "--first-electrode",
        type=float,
        metavar="DEGREES",
        help="its center, anticlockwise from the x axis (default: it begins at the top)",
    )
    add("--clockwise", action="store_true", help="the electrodes are numbered clockwise")


def run(arguments: argparse.Namespace) -> int:
    """Invert, save and report. Bad input raises ValueError or OSError."""
    from sketchinv_field.outputs import check_folder

    files = arguments.file
    references = [arguments.reference] if "reference" in arguments else []
    check_folder(arguments.out, *files, *references)
    module = import_module(f"sketchinv_field.{arguments.kind}")
    invert = getattr(module, f"invert_{arguments.kind}")
    with _progress_bar() as progress:
        given = vars(arguments) | {"path": files if files[1:] else files[0], "progress": progress}
        inversion = invert(**{name: given[name] for name in signature(invert).parameters})
    paths = inversion.save(arguments.out)
    written = f"Wrote {', '.join(path.name for path in paths)} to {paths[0].parent}"
    # A console that lacks a letter of a station's name must not fail a finished inversion.
    encoding = sys.stdout.encoding or "utf-8"
    print(f"{inversion.report()}\n{written}".encode(encoding, "replace").decode(encoding))
    return 0


@contextmanager
def _progress_bar() -> Iterator[Callable[[str], None]]:
    """A callback that shows "station 3 of 40" as a bar, and any other message as it is.

    Nothing is shown unless the error stream is a terminal.
    """
    from tqdm import tqdm

    plain = "{desc} [{elapsed}]"
    width, height = shutil.get_terminal_size()  # tqdm draws nothing where the size reads as zero
    with tqdm(
        desc="reading", bar_format=plain, disable=None, leave=False, ncols=width - 1, nrows=height
    ) as bar:

        def show(message: str) -> None:
            if count := re.fullmatch(r"(.+) (\d+) of (\d+)", message):
                if bar.total != int(count[3]):
                    bar.reset(int(count[3]))
                message, bar.n = count[1], int(count[2]) - 1  # those before it are done
            bar.bar_format = "{l_bar}{bar}| {n}/{total} [{elapsed}<{remaining}]" if count else plain
            bar.set_description_str(message)

        yield show
