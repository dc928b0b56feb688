"""A driver that writes an input file, runs a program, and reads its answer."""

from queens_lite.plugins import Driver, Run, RunFailed, run_command


class SpringDriver(Driver):
    """The extension of equal springs in series, as computed by awk."""

    springs: int = 1
    """How many hang in series."""

    def prepare(self, run: Run) -> None:
        numbers = f"{self.springs} {run.inputs['force']} {run.inputs['stiffness']}\n"
        (run.folder / "input.txt").write_text(numbers)

    def run(self, run: Run) -> dict[str, float]:
        self.prepare(run)
        program = '{ printf "%.17g\\n", $1 * $2 / $3 }'
        if code := run_command(["awk", program, "input.txt"], run.folder, timeout_seconds=60):
            raise RunFailed(f"awk exited with code {code}")
        return {"extension": float(run.log.read_text())}
