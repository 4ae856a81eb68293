"""An earlier commit's package, built with this machine's compiler, to compare with."""

import compileall
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
LAST_RELEASE = "8c5e074"
CHECKOUT = "."


def _git(*arguments):
    return subprocess.run(["git", "-C", ROOT, *arguments], capture_output=True, check=False)


def built(commit):
    """The folder that holds the commit's `mws_cli`, compiled. "." is this checkout as it is."""
    folder = ROOT if commit == CHECKOUT else _installed(commit)
    compileall.compile_dir(folder / "mws_cli", quiet=1)
    return folder


def _installed(commit):
    found = _git("rev-parse", "--verify", "--quiet", f"{commit}^{{commit}}")
    if found.returncode:
        sys.exit(
            f"This checkout lacks the commit {commit}, so there is nothing to compare with. "
            "In a shallow clone, run git fetch --unshallow. Or name another commit."
        )
    folder = ROOT / "build" / f"release-{found.stdout.decode()[:12]}"
    if folder.exists():
        return folder
    folder.parent.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent) as source:
        subprocess.run(["tar", "-xC", source], input=_git("archive", commit).stdout, check=True)
        install = [sys.executable, "-m", "uv", "pip", "install", "--quiet", "--no-deps"]
        subprocess.run([*install, "--target", f"{source}/built", source], check=True)
        Path(source, "built").rename(folder)
    return folder
