"""One run, from an input file to result files, reported the way BACI does."""

import os
import time
from pathlib import Path

import ngsolve as ng

from .case import Case, read_case
from .channel import Channel
from .coupling import CoupledProblem
from .errors import InputError, SolveError
from .expression import parse_expression
from .output import StructureOutput


def main(arguments: list[str]) -> int:
    """Exit codes: 0 for a normal end, 1 for a failed solve, 2 for bad input."""
    try:
        if len(arguments) != 2:
            raise InputError("usage: wall_solver.py INPUT.dat OUTPUT_PREFIX")
        if os.environ.get("OMPI_COMM_WORLD_SIZE", "1") != "1":
            raise InputError("this solver is serial: start it on one rank")
        source, prefix = map(Path, arguments)
        if source.suffix != ".dat":
            raise InputError(f"{source}: this solver reads only the .dat format")
        simulate(read_case(source.read_text(encoding="utf-8-sig", errors="replace")), prefix)
    except (InputError, OSError, SolveError) as error:
        print(f"PROC 0 ERROR: {error}")
        return 1 if isinstance(error, SolveError) else 2
    print(f"CPU time {time.process_time():.4f} s")
    print("processor 0 finished normally")
    return 0


def simulate(case: Case, prefix: Path) -> None:
    """Each step solves for the steady state under the inflow of its pseudo-time."""
    pseudo_time = ng.Parameter(0)
    inflow = parse_expression(case.inflow, pseudo_time)
    channel = Channel(case.geometry, case.resolution)
    nodes = channel.wall_nodes()
    output = StructureOutput(prefix, nodes)
    mesh = channel.mesh()
    problem = CoupledProblem(mesh, case.fluid, case.solid, case.newton)
    print(f"{mesh.ne} cells, {problem.num_unknowns} unknowns", flush=True)
    points = mesh(*nodes.reshape(-1, 3).T.copy())
    for step, now in enumerate(case.times, start=1):
        pseudo_time.Set(now)
        iterations = problem.solve(inflow, case.convergence)
        print(f"step {step}: time {now:g}, {iterations} iterations", flush=True)
        displacement = problem.motion.displacement(points)
        output.append_history(step, now, displacement)
        if case.vtk_interval and (step % case.vtk_interval == 0 or step == len(case.times)):
            output.write_vtk(step, now, displacement)
