# With RAY_AUTH_TOKEN and POSTGRES_PASSWORD set as for compose.yaml:
# docker compose -f docker/compose.yaml -f docker/compose.gpu.yaml up --build --detach
#
# One worker holds all of the machine's GPUs and cores. A second would offer Ray the same GPUs again.
services:
  worker:
    container_name: emg-tune-gpu-worker # Compose refuses to scale a service whose container has a name
    build:
      args: {TORCH: cuda, CUDA: "${CUDA:-13.0}"}
    command: [worker.sh]
    deploy:
      resources:
        reservations:
          devices: [{driver: nvidia, count: all, capabilities: [gpu]}]
