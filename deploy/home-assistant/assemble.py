"""Writes the Home Assistant app into FOLDER, such as peerwatt in the Supervisor's folder of local apps.

The Supervisor builds an app from its folder alone, so the folder gets a copy of the source.
"""

import argparse
import shutil
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent


def assemble(folder: Path) -> None:
    if folder.exists() and any(folder.iterdir()):
        if not (folder / "run.py").exists() or folder.resolve().is_relative_to(HERE):
            raise SystemExit(f"{folder} holds something else. Give an empty folder, or that of an earlier copy.")
        shutil.rmtree(folder / "peerwatt", ignore_errors=True)
    ignored = shutil.ignore_patterns("__pycache__", "*.key", "assemble.py", "blueprints")
    shutil.copytree(HERE, folder, ignore=ignored, dirs_exist_ok=True)
    shutil.copytree(ROOT / "peerwatt", folder / "peerwatt", ignore=ignored)
    shutil.copy(ROOT / "pyproject.toml", folder)
    shutil.copy(ROOT / "docs/home-assistant.md", folder / "DOCS.md")
    before, _, last_stage = (ROOT / "Dockerfile").read_text().rpartition("\nFROM ")
    named = last_stage.replace("\n", " AS peerwatt\n", 1)
    (folder / "Dockerfile").write_text(f"{before}\nFROM {named}\n{(HERE / 'Dockerfile').read_text()}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    assemble(parser.parse_args().folder)
