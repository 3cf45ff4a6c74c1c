#!/usr/bin/env bash
# With no arguments, a demonstration; with --demo, a live one; otherwise `scdac run`.
# Does its own set-up.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
source "$root/scripts/environment.sh"
use_environment "$root" run '[serve]'

if [ "${1:-}" = --demo ]; then
    cat >&2 <<EOF
A generated stream of messages among 720 people in 36 groups; a day passes every second.
People change groups, and a message counts half as much after three days.
Open the address below, and click on anyone. Ctrl-C ends it.

EOF
    exec scdac run - --time-column time --half-life 3d --steady --every 1d --explain \
        --query mila --query dana --query tomi --output /dev/null --format jsonl --serve 0 "${@:2}" \
        < <(python -m pipeline.research.demo)
fi

if [ $# -gt 0 ]; then
    exec scdac run "$@"
fi

cd "$root"
cat <<EOF
examples/team.csv is a stream of messages among the people of an invented company:

$(head -n 4 examples/team.csv | sed 's/^/    /')
    ...

It does not say who works with whom. We name one or two people, and ask for their team:

$(sed 's/^/    /' examples/queries.txt)

\$ scdac run examples/team.csv --queries examples/queries.txt

EOF
scdac run examples/team.csv --queries examples/queries.txt --format table --runner DirectRunner
cat <<EOF

The true teams, which scdac never saw:

$(sed 's/^/    /' examples/teams.txt)

Watch a live job:   ./run_local.sh --demo
Now your own data:  ./run_local.sh EDGES --query NODE,NODE
EOF
