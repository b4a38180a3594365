#!/usr/bin/env bash
# Install the project into a clean environment outside the checkout, and run a campaign, a fit, an experiment
# and `learn`.
# Usage: check-install.sh wheel|git. The wheel is built from the sdist, installed with the lowest versions that
# pyproject.toml allows, and run from a read-only folder.
set -euo pipefail
cd "$(dirname "$0")/.."
root=$PWD
work=$(mktemp -d)
trap 'chmod -R u+w "$work"; rm -rf "$work"' EXIT

"$(sh scripts/find-python.sh)" -m venv "$work/env"
if [ "$1" = wheel ]; then
    .venv/bin/python -m build --outdir "$work/dist" > "$work/build.log" 2>&1 || { cat "$work/build.log"; exit 1; }
    # Pinned, not left to the resolver, so that a bound which cannot be installed fails the check.
    grep -oE '"[A-Za-z0-9_-]+>=[0-9.]+[";]' pyproject.toml | tr -d '";' | sed 's/>=/==/' > "$work/lowest.txt"
    # Copies, since linked files would share their permissions with uv's cache. openpyxl writes the test's workbook.
    .venv/bin/uv pip install --quiet --python "$work/env/bin/python" --link-mode copy \
        --constraint "$work/lowest.txt" "$(echo "$work"/dist/*.whl)[app,cluster]" openpyxl
else
    "$work/env/bin/python" -m pip install --quiet --no-compile "git+file://$root" 2> "$work/pip.log" || { cat "$work/pip.log"; exit 1; }
fi

cd "$work"
run=(env -u PYTHONPATH -u PYTHONDONTWRITEBYTECODE PYTHONPYCACHEPREFIX="$work/bytecode" PRIORZOO_CACHE="$work/cache")
if [ "$1" = wheel ]; then
    chmod -R a-w env
    # Root ignores permissions until it gives up that capability.
    [ "$(id -u)" != 0 ] || run=(setpriv --bounding-set -dac_override --inh-caps -dac_override "${run[@]}")
    if "${run[@]}" touch env/probe 2> /dev/null; then
        echo "The install folder is not read-only" >&2
        exit 1
    fi
fi
"${run[@]}" env/bin/priorzoo simulate cohort --replicates 2 --out campaign --format csv > ranking.csv 2> campaign.log || { cat campaign.log; exit 1; }
"${run[@]}" env/bin/priorzoo fit fish 'species ~ log(area)' --family negbin --out fit > fit.txt
"${run[@]}" env/bin/priorzoo experiment shop --response bought --treatment offer --seed 1 > verdict.txt
"${run[@]}" env/bin/priorzoo learn history --test test --response orders --treatment arm --control control --out past > past.txt
grep -q '^learned(' past/prior.txt
grep -q '^Send discount' verdict.txt
[ "$(wc -l < ranking.csv)" = 41 ]
grep -q alpha fit.txt
[ -s fit/report.html ]
if [ "$1" = wheel ]; then
    "${run[@]}" MPLBACKEND=agg env/bin/python "$root/scripts/smoke.py" 2> smoke.log || { cat smoke.log; exit 1; }
    echo "The lowest versions ran fits, files, a plot, a cluster and the page."
fi
echo "The $1 install ran a campaign, a fit, an experiment and learn."
