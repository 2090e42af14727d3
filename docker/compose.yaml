# export RAY_AUTH_TOKEN=$(openssl rand -hex 32) POSTGRES_PASSWORD=$(openssl rand -hex 16)
# docker compose -f docker/compose.yaml up --build --detach --scale worker=3
# For GPUs, see compose.gpu.yaml.
name: emg-tune

x-image: &image
  build:
    context: ..
    dockerfile: docker/Dockerfile
    args: {TORCH: "${TORCH:-cpu}", CUDA: "${CUDA:-13.0}"}
  init: true
  restart: unless-stopped

services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: mlflow
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck: {test: [CMD, pg_isready, -h, 127.0.0.1, -U, mlflow], interval: 2s, retries: 30}

  mlflow:
    <<: *image
    command: [mlflow.sh, --allowed-hosts, "mlflow:5000,localhost:*,127.0.0.1:*"]
    environment:
      PGHOST: postgres
      PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
      MLFLOW_HOST: 0.0.0.0
      MLFLOW_ARTIFACTS: /store/artifacts
    ports: ["127.0.0.1:5000:5000"]
    volumes: ["artifacts:/store"]
    depends_on: {postgres: {condition: service_healthy}}

  head:
    <<: *image
    command: [head.sh, --num-cpus, "0"]
    shm_size: 2gb
    environment:
      RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?set RAY_AUTH_TOKEN}
      DASHBOARD_HOST: 0.0.0.0
      MLFLOW_TRACKING_URI: http://mlflow:5000
      no_proxy: mlflow,${no_proxy:-${NO_PROXY:-}} # Docker may hand its containers a proxy
    ports: ["127.0.0.1:8265:8265"]
    volumes: ["head:/store"]

  worker:
    <<: *image
    command: [worker.sh, --num-cpus, "${WORKER_CPUS:-2}"]
    shm_size: 2gb
    environment:
      RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?set RAY_AUTH_TOKEN}
      RAY_HEAD: head:6379
    depends_on: [head]

volumes: {postgres: {}, artifacts: {}, head: {}}
