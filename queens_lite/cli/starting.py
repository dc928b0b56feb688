"""`queens-lite init`: starter studies, copied from the package."""

import shlex
from pathlib import Path

from queens_lite.common.errors import InputError
from queens_lite.common.text import listed, suggestion

_FOLDER = Path(__file__).with_name("starters")
STARTERS = {
    "toy": "BMFMC on two Python functions; runs in seconds",
    "legacy": "BMFMC on a shell-script solver, wrapped with a template",
    "slurm": "the same solver, with its expensive runs on a SLURM cluster",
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
    files = {file.name: file for home in homes for file in sorted(home.iterdir()) if file.is_file()}
    if taken := [file for file in files if (folder / file).exists()]:
        raise InputError(f"{folder} already holds {listed(taken)}. Name another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for file, source in files.items():
            (folder / file).write_bytes(source.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from None
    study = shlex.quote(str(folder / "study.yaml"))
    return f"Wrote {listed(files)} to {folder}.\nNext: queens-lite run {study}"
