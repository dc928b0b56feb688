"""Stands in for BACI's post_monitor: writes one node's displacement history to a .mon file.

    python post_monitor.py --file=PREFIX --field=structure --node=N [--output=NAME]

N counts from zero. This runs once per simulation, so it imports nothing that takes time.
"""

import sys

USAGE = "usage: post_monitor.py --file=PREFIX --field=structure --node=N [--output=NAME]"


def write_history(arguments: list[str]) -> None:
    options = dict(argument.partition("=")[::2] for argument in arguments)
    if set(options) - {"--output"} != {"--file", "--field", "--node"}:
        raise ValueError(USAGE)
    if options["--field"] != "structure":
        raise ValueError(f"only --field=structure is supported, not {options['--field']!r}")
    prefix, node = options["--file"], int(options["--node"])

    with open(f"{prefix}.result.structure") as history:  # noqa: PTH123
        steps = [line.split() for line in history]
    names = ["time", *(f"{quantity}_{axis}" for quantity in "dva" for axis in "xyz")]
    lines = [
        f"# structure problem, writing nodal data of node {node}",
        f"# results of {prefix}",
        "#",
        "#" + "step".rjust(9) + "".join(name.rjust(16) for name in names),
    ]
    for step, time, *components in steps:
        if not 0 <= 3 * node < len(components):
            raise ValueError(f"no node {node}: the wall has nodes 0 to {len(components) // 3 - 1}")
        numbers = [time, *components[3 * node : 3 * node + 3]]
        lines.append(step.rjust(10) + "".join(f"{float(number):16.6e}" for number in numbers))
    with open(f"{options.get('--output', prefix)}.mon", "w") as monitor:  # noqa: PTH123
        monitor.write("\n".join(lines) + "\n")


if __name__ == "__main__":
    try:
        write_history(sys.argv[1:])
    except (OSError, ValueError) as error:
        print(f"PROC 0 ERROR: {error}")
        sys.exit(2)
