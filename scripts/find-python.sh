#!/bin/sh
# Print the path of a Python 3.12 or later, or say how to install one.
pyenv_root=$(pyenv root 2>/dev/null || echo "${PYENV_ROOT:-$HOME/.pyenv}")
for candidate in "${PYTHON:-}" python3.12 "$pyenv_root"/versions/3.12*/bin/python "$(uv python find 3.12 2>/dev/null)" \
    python3 python3.13 python3.14 "$pyenv_root"/versions/3.1[3-9]*/bin/python; do
    if "$candidate" -c 'import ensurepip, sys; sys.version_info >= (3, 12) or sys.exit(1); print(sys.executable)' 2>/dev/null; then
        exit 0
    fi
done
printf "%s\n" >&2 \
    "priorzoo needs Python 3.12 or later with its venv module, and none was found. Install one, then run make again:" \
    "    pyenv install 3.12          or" \
    "    uv python install 3.12      or" \
    "    sudo apt install python3.12-venv" \
    "If yours is somewhere else: make demo PYTHON=/path/to/python3.12"
exit 1
