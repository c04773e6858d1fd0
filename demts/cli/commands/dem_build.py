"""`dem-build`: from a code, a circuit, a DEM or a matrix to the first record of a stream."""

from __future__ import annotations

from argparse import Namespace
from typing import TYPE_CHECKING

import demts
from demts import limits
from demts.cli import flags, values
from demts.errors import usage
from demts.model.codes import CODES

if TYPE_CHECKING:
    from demts.cli.edge import Edge
    from demts.model.model import Model

SUMMARY = "Start a stream with a detector error model: a code's, or a file's."


def add_flags(parser: flags.Parser) -> None:
    """Declare the command's flags."""
    add = parser.add_argument
    add(
        "file",
        nargs="?",
        metavar="FILE",
        help="a stim circuit or DEM, or a matrix; FILE:NAME is one array of several, and - is stdin",
    )
    add("--code", help=f"{', '.join(CODES)} (bb144), or l,m,A,B as in 12,6,x^3+y+y^2,y^3+x+x^2")
    flags.add_circuit(parser)
    add("--schedule", metavar="FILE", help="a code's CNOTs, as CSV with basis,check,qubit,layer (a good one)")
    add("--rounds", type=values.whole(1, limits.REPEATS), help="rounds to build, or the rounds that FILE has")
    add(
        "--p",
        type=values.probability,
        help="the physical error rate (0.001), or the one that FILE's noise stands for",
    )
    add("--at", type=values.probability, metavar="P", help="scale the noise, and the priors with it, to P")
    flags.add_model(parser)
    add("--symmetry", choices=("auto", "none"), default="auto", help="find the model's symmetry (auto)")
    add("--observables", metavar="FILE", help="a matrix's observables, as another matrix (every bit)")
    add("--stabilizers", metavar="FILE", help="a CSS code's other check matrix, in place of --observables")
    add(
        "--transpose",
        action="store_true",
        help="FILE's rows are the faults, as in an alist written rows first",
    )
    add("--priors", metavar="FILE", help="a matrix's probabilities, one a column, as text or .npy (all p)")


def _check(options: Namespace) -> None:
    has_file = options.file is not None
    has_matrix_flags = options.observables or options.stabilizers or options.priors or options.transpose
    has_matrices = options.hx is not None or options.hz is not None
    usage(not has_file or options.code is None, "give a FILE or --code, not both")
    usage(
        not has_matrices or (options.code is None and not has_file),
        "--hx and --hz take the place of a FILE or --code",
    )
    usage(
        not has_file or all(value is None for value in (options.noise, options.bias, options.schedule)),
        "--noise, --bias and --schedule go with --code or --hx and --hz: a FILE has its own",
    )
    usage(
        has_file or not has_matrix_flags,
        "--observables, --stabilizers, --priors and --transpose go with a matrix FILE",
    )
    usage(
        not (has_file and options.both_bases),
        "--both-bases goes with --code: a FILE keeps all of its detectors, unless --basis is given",
    )
    usage(not options.file == options.believed == "-", "FILE and --believed cannot both be stdin")


def _model(edge: Edge, options: Namespace) -> Model:
    shared = flags.given(options, f"rounds basis {flags.JUDGING}") | {"symmetry": options.symmetry == "auto"}
    if options.file is None:
        shared |= flags.given(options, "both_bases noise bias")
        shared |= {
            "p": options.at or options.p,
            "schedule": options.schedule and edge.source(options.schedule),
        }
        if options.hx is not None or options.hz is not None:
            return demts.from_css(options.hx, options.hz, **shared)
        return demts.from_code("bb144" if options.code is None else options.code, **shared)
    shared |= flags.given(options, "observables stabilizers priors transpose p at")
    return demts.from_file(edge.source(options.file), **shared)


def run(edge: Edge, options: Namespace) -> None:
    """Write the model on stdout, and warn of whatever was assumed."""
    from demts.model.from_file import read_belief

    _check(options)
    edge.require_pipe()
    model = _model(edge, options)
    if options.believed is not None:
        basis = None if options.both_bases else options.basis
        belief = read_belief(edge.source(options.believed), basis, options.symmetry == "auto")
        model = demts.believing(model, belief)
    for note in model.notes:
        edge.context.warn(note)
    edge.emit(demts.dem_build(model))
