"""Writes the files that are generated from the models. With `--check`, fails if any is out of date."""

import argparse
import sys
from pathlib import Path

from hack.files import CHECKOUT
from stepwell.api import crds

# Helm reads no file outside a chart, so the chart has copies.
CRD_FOLDERS = (CHECKOUT / "crds", CHECKOUT / "charts" / "stepwell" / "files" / "crds")
HEADER = "# Generated from operator/stepwell/api by `make generate`. Do not edit.\n"


def generated_files() -> dict[Path, str]:
    texts = crds.as_yaml()
    return {folder / f"{plural}.yaml": HEADER + text for folder in CRD_FOLDERS for plural, text in texts.items()}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true")
    check = parser.parse_args().check
    wanted = generated_files()
    stale = [path for path, text in wanted.items() if not path.exists() or path.read_text() != text]
    stale += [path for folder in CRD_FOLDERS for path in folder.glob("*") if path not in wanted]
    for path in stale:
        if check:
            print(f"{path.relative_to(CHECKOUT)} is out of date; run `make generate`", file=sys.stderr)
        elif path in wanted:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(wanted[path])
        else:
            path.unlink()
    return 1 if check and stale else 0


if __name__ == "__main__":
    sys.exit(main())
