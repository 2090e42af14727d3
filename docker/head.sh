#!/usr/bin/env bash
# Starts a Ray head for emg-tune. Further arguments go to `ray start`.
set -euo pipefail
: "${RAY_AUTH_TOKEN:?set RAY_AUTH_TOKEN, for example to the output of: openssl rand -hex 32}"
export RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 MLFLOW_DISABLE_TELEMETRY=${MLFLOW_DISABLE_TELEMETRY:-true}

# A head queries cloud metadata addresses unless its home folder holds this file. Jobs get the real home back.
export EMG_TUNE_REAL_HOME=$HOME
HOME=$(mktemp -d)
echo 'provider: {type: local}' >"$HOME/ray_bootstrap_config.yaml"

# Ray's processes talk to each other on loopback, which a proxy could not reach.
no_proxy=${no_proxy:-${NO_PROXY:-}}
[[ $no_proxy == '*' ]] || no_proxy=${no_proxy:+$no_proxy,}localhost,127.0.0.1,::1,127.0.0.0/8
export no_proxy NO_PROXY=$no_proxy

# The dashboard serves the Jobs API, through which searches arrive. Give it time to load on a busy machine, and ask for
# it by name, or Ray would carry on without it if it failed.
export RAY_DASHBOARD_STARTUP_TIMEOUT_S=${RAY_DASHBOARD_STARTUP_TIMEOUT_S:-300}
export RAY_DASHBOARD_SUBPROCESS_MODULE_WAIT_READY_TIMEOUT=${RAY_DASHBOARD_SUBPROCESS_MODULE_WAIT_READY_TIMEOUT:-300}

exec ray start --head --block --disable-usage-stats --include-dashboard true \
  --port "${RAY_PORT:-6379}" \
  --dashboard-host "${DASHBOARD_HOST:-127.0.0.1}" --dashboard-port "${DASHBOARD_PORT:-8265}" "$@"
