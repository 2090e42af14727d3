#!/usr/bin/env bash
# Starts an MLflow server on PostgreSQL, which the PG* variables describe. Further arguments go to `mlflow server`.
set -euo pipefail
: "${PGPASSWORD:?set PGPASSWORD}"
export MLFLOW_DISABLE_TELEMETRY=${MLFLOW_DISABLE_TELEMETRY:-true} MLFLOW_SERVER_ENABLE_JOB_EXECUTION=false

# The driver reads the password from the environment, which keeps it out of the process list.
exec mlflow server \
  --backend-store-uri "postgresql+psycopg2://${PGUSER:-mlflow}@${PGHOST:-127.0.0.1}:${PGPORT:-5432}/${PGDATABASE:-mlflow}" \
  --artifacts-destination "${MLFLOW_ARTIFACTS:?set MLFLOW_ARTIFACTS to a folder}" \
  --host "${MLFLOW_HOST:-127.0.0.1}" --port "${MLFLOW_PORT:-5000}" "$@"
