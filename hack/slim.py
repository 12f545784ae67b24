"""Makes the image's virtual environment smaller, and leaves every module in it importable.

The Dockerfile runs this file alone, with that environment's Python. It needs `strip` from binutils.
"""

import base64
import csv
import hashlib
import importlib
import importlib.util
import py_compile
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

# Hundreds of modules each, which load only when they are asked for.
ZIPPED_PACKAGES = (
    "kubernetes.aio.client.api",
    "kubernetes.aio.client.models",
    "kubernetes.client.api",
    "kubernetes.client.models",
    "pygments.lexers",
)
# What these import stays outside the archives, so that a start opens none.
STARTING_MODULES = ("kopf", "stepwell.cli.main", "stepwell.kube.client")
ARCHIVE = "modules.zip"
# Bytecode compresses badly, so an archive has it only for modules that would take much memory to compile.
LARGE_MODULE_BYTES = 100_000


def strip_extensions(site_packages: Path) -> list[Path]:
    """Remove the symbols that only a debugger reads. Return the files."""
    files = sorted(site_packages.rglob("*.so"))
    subprocess.run(["strip", "--strip-unneeded", *files], check=True)
    # Some versions of strip damage a library that was patched for its wheel, so fail the build and not a Pod.
    load_all = "import ctypes, sys; [ctypes.CDLL(file) for file in sys.argv[1:]]"
    subprocess.run([sys.executable, "-c", load_all, *files], check=True)
    return files


def zip_unused_modules(site_packages: Path, package: str) -> list[Path]:
    """Move a package's modules that are not loaded to an archive on its path. Return the files written."""
    folder = site_packages.joinpath(*package.split("."))
    initializer = folder / "__init__.py"
    with zipfile.ZipFile(
        folder / ARCHIVE, "w", zipfile.ZIP_DEFLATED, compresslevel=9, strict_timestamps=False
    ) as archive:
        for source in sorted(folder.glob("*.py")):
            if source != initializer and f"{package}.{source.stem}" not in sys.modules:
                bytecode = Path(importlib.util.cache_from_source(str(source)))
                archive.write(source, source.name)
                if source.stat().st_size > LARGE_MODULE_BYTES:
                    archive.write(bytecode, f"{source.stem}.pyc")
                source.unlink()
                bytecode.unlink()
    with initializer.open("a") as text:
        text.write(f'\n# Added for Stepwell\'s image.\n__path__.append(__path__[0] + "/{ARCHIVE}")\n')
    py_compile.compile(str(initializer), doraise=True, invalidation_mode=py_compile.PycInvalidationMode.UNCHECKED_HASH)
    return [folder / ARCHIVE, initializer]


def update_records(site_packages: Path, written: list[Path]) -> None:
    """Keep each package's list of files true, since pip goes by it when a derived image replaces the package."""
    for record in site_packages.glob("*.dist-info/RECORD"):
        rows = {site_packages / row[0]: row for row in csv.reader(record.read_text().splitlines())}
        for file in written:
            if file in rows or (file.name == ARCHIVE and file.with_name("__init__.py") in rows):
                content = file.read_bytes()
                digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).decode().rstrip("=")
                rows[file] = [str(file.relative_to(site_packages)), f"sha256={digest}", str(len(content))]
        with record.open("w", newline="") as text:
            csv.writer(text, lineterminator="\n").writerows(row for file, row in rows.items() if file.exists())


def main() -> None:
    site_packages = Path(sysconfig.get_path("purelib"))
    written = strip_extensions(site_packages)
    # A package's own imports come before the line that adds its archive.
    for module in (*STARTING_MODULES, *ZIPPED_PACKAGES):
        importlib.import_module(module)
    for package in ZIPPED_PACKAGES:
        written += zip_unused_modules(site_packages, package)
    update_records(site_packages, written)


if __name__ == "__main__":
    main()
