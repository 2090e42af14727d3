# From the repository's root:
#   docker build -f docker/Dockerfile -t emg-tune .
#   docker build -f docker/Dockerfile -t emg-tune:cuda --build-arg TORCH=cuda --build-arg CUDA=12.6 .
ARG TORCH=cpu

FROM python:3.11-slim AS base
# KubeRay's probes call wget.
RUN apt-get update && apt-get install -y --no-install-recommends libgomp1 wget && rm -rf /var/lib/apt/lists/*
COPY constraints.txt /src/

FROM base AS cpu
RUN pip install --no-cache-dir --no-deps -c /src/constraints.txt torch --index-url https://download.pytorch.org/whl/cpu

# PyTorch depends on the CUDA libraries, which the second command fetches. The driver comes from the host.
FROM base AS cuda
ARG CUDA=13.0
RUN pip install --no-cache-dir --no-deps -c /src/constraints.txt torch \
      --index-url "https://download.pytorch.org/whl/cu$(echo "$CUDA" | tr -d .)" \
    && pip install --no-cache-dir -c /src/constraints.txt torch

FROM ${TORCH}
COPY pyproject.toml README.md /src/
COPY emg /src/emg
COPY tuner /src/tuner
COPY search_spaces /src/search_spaces
RUN pip install --no-cache-dir -c /src/constraints.txt "/src[postgres]"
COPY docker/head.sh docker/worker.sh docker/mlflow.sh /usr/local/bin/
RUN useradd --create-home --uid 1000 emg && install -d -o emg -g emg /store
USER 1000
WORKDIR /home/emg
ENV EMG_TUNE_RESULTS=/store/results EMG_TUNE_CACHE=/store/cache RAY_USAGE_STATS_ENABLED=0 MLFLOW_DISABLE_TELEMETRY=true
CMD ["emg-tune", "--help"]
