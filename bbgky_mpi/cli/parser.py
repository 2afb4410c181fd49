"""The commands and their options."""

import argparse
import math
import re
from collections.abc import Callable
from typing import Any

from bbgky_mpi.cli import commands, pictures, sweeps
from bbgky_mpi.version import __version__

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}
_BYTES = {"m": 2**20, "g": 2**30, "t": 2**40}
_NUMBER = r"\d+\.?\d*|\.\d+"


def parse(arguments: list[str]) -> argparse.Namespace:
    if not arguments or (
        arguments[0][:1] == "-" and arguments[0] not in ("-h", "--help", "--version")
    ):
        arguments = ["run", *arguments]
    return _parser().parse_args(arguments)


def shard(text: str) -> tuple[int, int]:
    if not (found := re.fullmatch(r"(\d{1,6})/(\d{1,6})", text.strip())):
        raise argparse.ArgumentTypeError(f"{text!r} is not K/M; the third of eight is 3/8")
    return int(found[1]), int(found[2])


def duration(text: str) -> float:
    text = text.strip().lower()
    if found := re.fullmatch(rf"({_NUMBER})([smhd]?)", text):
        return float(found[1]) * _SECONDS[found[2] or "s"]
    if found := re.fullmatch(r"(?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)", text):
        parts = [float(part or 0) for part in found.groups()]
        if found[1] and not found[2]:  # SLURM reads D-H:M, but M:S.
            parts = [parts[0], parts[2], parts[3], 0]
        return sum(part * _SECONDS[unit] for part, unit in zip(parts, "dhms", strict=True))
    raise argparse.ArgumentTypeError(f"{text!r} is not a time; write 90 (seconds), 45m or 2:30:00")


def _size(text: str) -> float:
    found = re.fullmatch(rf"({_NUMBER})\s*([mgt])i?b?", text.strip().lower())
    if not found or not 0 < float(found[1]) < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a size; write 500M or 256G")
    return float(found[1]) * _BYTES[found[2]]


def _count(text: str) -> int:
    if not re.fullmatch(r"[1-9]\d{0,11}", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def _sites(text: str) -> int | str:
    return text if text == "all" else _count(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bbgky-mpi",
        description="Quantum spin dynamics from sampled BBGKY trajectories. "
        f"With no command, runs the preset {commands.DEFAULT_PRESET}.",
        epilog="Exit status: 0 done, 2 bad input, 75 stopped early with a checkpoint, 1 otherwise.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"bbgky_mpi {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, action: commands.Command, text: str) -> Callable[..., Any]:
        subparser = subparsers.add_parser(name, help=text, description=text, allow_abbrev=False)
        subparser.set_defaults(command=action)
        return subparser.add_argument

    def source(add: Callable[..., Any], optional: bool = False) -> None:
        add("source", nargs="?" if optional else None, metavar="RUN.toml|PRESET",
            help="a run file, a preset, or a result file to take the run from")  # fmt: skip
        add("--set", action="append", default=[], dest="overrides", metavar="table.key=VALUE",
            help="change a key of the run file; may be repeated")  # fmt: skip

    def force(add: Callable[..., Any]) -> None:
        add("--force", action="store_true", help="replace the output if it exists")

    def job(add: Callable[..., Any]) -> None:
        add("--resume", action="store_true", help="continue or extend the output, if there is one")
        force(add)
        add("--shard", type=shard, default=(1, 1), metavar="K/M", help="run share K of M")
        add(
            "--walltime", type=duration, metavar="TIME", help="stop after 90 (s), 45m, 2:30:00, ..."
        )
        add("--plot", nargs="?", const="", metavar="OUT.png",
            help="then draw what `plot` would (default: beside the result)")  # fmt: skip

    add = command("run", commands.run, "run a run file or a preset")
    source(add, optional=True)
    add("-o", "--output", metavar="OUT.h5", help="the result (default: the run's name, here)")
    job(add)

    add = command("sweep", sweeps.sweep, "run a grid over any keys, into one file")
    source(add)
    add("--over", action="append", required=True, metavar="table.key=V1,V2,...",
        help="an axis of the grid; FIRST:LAST:COUNT spaces numbers evenly")  # fmt: skip
    add("--with", action="append", dest="over", type="with {}".format, metavar="table.key=V1,...",
        help="a key that changes along with the --over before it; a last value of ... repeats "
        "the one before")  # fmt: skip
    add("-o", "--output", metavar="SCAN.h5", help="default: the run's name with -sweep, here")
    job(add)

    add = command("presets", commands.presets, "list the presets, or print one as a run file")
    add("name", nargs="?", metavar="NAME")

    add = command("show", commands.show, "print a summary of results")
    add("results", nargs="+", metavar="RESULT.h5")
    add("--run-file", action="store_true", help="print the resolved run file instead")

    add = command("plot", pictures.plot, "draw results: curves, maps, or a movie of the lattice")
    add("results", nargs="+", metavar="RESULT.h5")
    add("-o", "--output", metavar="OUT.png",
        help=".png, .pdf or .svg; .gif for a movie (default: beside the first)")  # fmt: skip
    add("-q", "--quantity", action="append",
        help="against time: an observable's name, squeezing, contrast, angle, sx, cyy, alive, "
        "space, ... (may be repeated); at one time: lattice, tomography, structure or distance; "
        "movie; of a sweep: best")  # fmt: skip
    add("--label", action="append", help="one for each result (default: the files' names)")
    add("--pairs", nargs="?", const="zz", metavar="MN",
        help="map the correlations zz, xy, ...; or those for structure and distance")  # fmt: skip
    add("--time", type=float, help="of a picture at one time; the nearest stored one is taken")
    add("--spin", metavar="x|y|z|n", help="for space, lattice and movie; n is the population")
    add("--along", metavar="x|y|z|r|site", help="for space: the coordinate to keep")
    add("--site", type=int, help="at the centre of the map, from 0 (default: the most central)")

    add = command("export", commands.export, "write a result as CSV")
    add("result", metavar="RESULT.h5")
    add("-o", "--output", metavar="OUT.csv", help="default: standard output")
    add("--sites", action="store_true", help="each site's spin, not the collective observables")
    add("-q", "--quantity", metavar="NAME",
        help="one observable alone, with a row for each distance or wavevector")  # fmt: skip
    force(add)

    add = command("merge", commands.merge, "pool shards, or runs with different seeds")
    add("results", nargs="+", metavar="RESULT.h5")
    add("-o", "--output", required=True, metavar="OUT.h5")
    force(add)

    add = command("estimate", commands.estimate, "memory and time from a short trial")
    source(add)
    add("--cores", type=_count, help="of the node to plan for (default: this one's)")
    add("--memory", type=_size, metavar="SIZE", help="of that node, as in 256G")

    add = command("calibrate", commands.calibrate, "try methods on a small copy, as auto does")
    source(add)
    add("--trajectories", type=_count, metavar="N", help="for each scheme (default: up to 16384)")
    add("--check-sites", type=_sites, metavar="N|all",
        help="spins on which to compare the orders (default: as many as take seconds)")  # fmt: skip
    add("--check-trajectories", type=_count, metavar="N", help="for each order (default: 256-4096)")
    add("--no-check", action="store_true", help="compare the sampling schemes only")

    add = command("paper", commands.paper, "regenerate the paper's figures, and compare its values")
    add("--full", action="store_true", help="at the paper's sample sizes, not the quick ones")
    add("--figure", type=int, choices=range(1, 8), action="append", metavar="N",
        help="1 to 5, or 6 and 7 for the supplement; may be repeated (default: all)")  # fmt: skip
    add("-o", "--output", default="figures", metavar="FOLDER", help="default: figures")

    add = command("crystal", commands.crystal, "draw the ion crystal, its modes and its couplings")
    source(add, optional=True)
    add("-o", "--output", default="crystal.png", metavar="OUT.png", help=".png, .pdf or .svg")
    add("--export", metavar="J.csv", help="also write the couplings, as .csv or .npy")
    force(add)
    return parser
