"""`queens-lite init`: starter studies, copied from the package."""

import shlex
from pathlib import Path

from queens_lite.common.errors import InputError
from queens_lite.common.text import listed, suggestion

_FOLDER = Path(__file__).with_name("starters")
STARTERS = {
    "toy": "BMFMC on two Python functions; runs in seconds",
    "legacy": "BMFMC on a shell-script solver, wrapped with a template",
    "openfoam": "BMFMC on an OpenFOAM case folder, a coarse mesh against a fine one",
    "slurm": "the shell-script solver, with its expensive runs on a SLURM cluster",
    "plugin": "a driver of your own, in one small class",
}
_BUILT_ON = {"slurm": "legacy"}


def list_starters() -> str:
    lines = [f"  {name:<8} {about}" for name, about in STARTERS.items()]
    return "\n".join(["Starters, for `queens-lite init EXAMPLE [DIR]`:", *lines])


def write_starter(name: str, folder: Path | None) -> str:
    if name not in STARTERS:
        raise InputError(f"There is no starter '{name}'. {suggestion(name, STARTERS)}")
    folder = folder or Path(name)
    homes = [_FOLDER / _BUILT_ON.get(name, name), _FOLDER / name]
    files = {
        file.relative_to(home): file
        for home in homes
        for file in sorted(home.rglob("*"))
        if file.is_file() and file.parent.name != "__pycache__"
    }
    if taken := [file for file in files if (folder / file).exists()]:
        raise InputError(f"{folder} already holds {listed(taken)}. Name another folder.")
    try:
        for file, source in files.items():
            (folder / file).parent.mkdir(parents=True, exist_ok=True)
            (folder / file).write_bytes(source.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from None
    study = shlex.quote(str(folder / "study.yaml"))
    written = dict.fromkeys(file.parts[0] for file in files)
    return f"Wrote {listed(written)} to {folder}.\nNext: queens-lite run {study}"
