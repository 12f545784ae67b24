#!/bin/sh
# Fills .venv with the locked dependencies and this checkout. Needs Python 3 with pip or venv, or else uv.
set -eu
cd "$(dirname "$0")/.."

uv=$(command -v uv || true)
if [ -z "$uv" ]; then
  tools="${XDG_CACHE_HOME:-$HOME/.cache}/stepwell/uv"
  uv="$tools/bin/uv"
  if [ ! -x "$uv" ]; then
    echo "Installing uv into $tools"
    wanted=$(grep -o '^uv==[0-9.]*' requirements.lock)
    rm -rf "$tools"
    if python3 -m pip --version >/dev/null 2>&1; then
      python3 -m pip install --quiet --root-user-action ignore --target "$tools" "$wanted" 2>/dev/null ||
        python3 -m pip install --quiet --target "$tools" "$wanted"
    elif python3 -m venv "$tools" >/dev/null 2>&1; then
      "$tools/bin/pip" install --quiet "$wanted"
    else
      echo "This needs uv, or Python 3 with pip. On Debian: sudo apt-get install python3-pip" >&2
      exit 1
    fi
  fi
fi

echo "Installing the Python dependencies into .venv"
.venv/bin/python -c '' 2>/dev/null || "$uv" venv --quiet --clear --python '>=3.11' .venv
"$uv" pip sync --quiet --compile-bytecode --python .venv/bin/python --require-hashes requirements.lock
"$uv" pip install --quiet --python .venv/bin/python --no-deps --editable .
