#!/usr/bin/env bash
# Joins the Ray head at RAY_HEAD (host:port). Further arguments go to `ray start`.
set -euo pipefail
: "${RAY_AUTH_TOKEN:?set RAY_AUTH_TOKEN to the token of the head}"
export RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0

exec ray start --block --disable-usage-stats --address "${RAY_HEAD:?set RAY_HEAD to host:port}" "$@"
