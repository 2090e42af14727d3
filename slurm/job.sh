#!/usr/bin/env bash
# Runs a search or a test as a SLURM job on one or several nodes, and carries it across time limits.
#
#   sbatch --cpus-per-task=4 --mem=16G [OPTIONS] slurm/job.sh search SPACE --data DIR [FLAGS]
#   sbatch --cpus-per-task=4 --mem=16G [OPTIONS] slurm/job.sh test CONFIG... --data DIR [FLAGS]
#   sbatch --cpus-per-task=4 --mem=16G [OPTIONS] slurm/job.sh resume NAME [FLAGS]
#
# Submit it with emg-tune's environment active. Options given to sbatch win over those below. Cores and memory
# have no default here, as SLURM would then refuse the other ways of asking for them, such as --cpus-per-gpu.
#
#SBATCH --job-name=emg-tune
#SBATCH --ntasks-per-node=1
#SBATCH --time=4:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

MAX_REQUEUES=${EMG_TUNE_MAX_REQUEUES:-20}
RAY_PATIENCE_S=300
export PYTHONSAFEPATH=1 # or a user's signal.py in the working folder would hide Python's

say() { echo "emg-tune job: $*" >&2; }

refuse() {
  say "$*"
  exit 2
}

is_recorded() { [[ -e $results/$name/search.json || -e $results/_tests/$name/test.json ]]; }

# Sets `name` and `results` from emg-tune's arguments, and `arguments` to what this run of the job passes on.
read_arguments() {
  arguments=("$@") name='' results=ray_results
  case ${1:-} in
    search | test) ;;
    resume)
      [[ ${2:--} != -* ]] || refuse "give the name right after resume."
      name=$2
      ;;
    *) refuse "give 'search SPACE --data DIR ...', 'test CONFIG --data DIR ...' or 'resume NAME ...' after the script's name." ;;
  esac
  while (($#)); do
    case $1 in
      --name) name=${2:-} ;;
      --name=*) name=${1#*=} ;;
      --results) results=${2:-} ;;
      --results=*) results=${1#*=} ;;
      --address | --address=* | --detach) refuse "leave out ${1%%=*}: the work runs on the job's own nodes." ;;
      --time | --time=*)
        [[ ${arguments[0]} != test ]] || refuse "leave out --time: a job cannot stop the searches inside a test's folds."
        ;;
    esac
    shift
  done
  [[ -n ${SLURM_JOB_ID:-} ]] || refuse "submit this script with sbatch."
  command -v emg-tune >/dev/null || refuse "emg-tune is not on the PATH. Activate its environment before sbatch."
  if [[ -z $name ]]; then
    name=slurm-$SLURM_JOB_ID # a requeued job keeps its id
    arguments+=(--name "$name")
  fi
  if ((restarts)) && is_recorded; then
    arguments=(resume "$name" --results "$results" --stored-space)
  fi
}

# Becomes a Ray node with what SLURM has allocated on this machine. Other jobs may share it, so no port is fixed.
ray_node() {
  PYTHONUNBUFFERED=1 exec ray start --block --disable-usage-stats \
    --num-cpus "$SLURM_CPUS_ON_NODE" --num-gpus "${SLURM_GPUS_ON_NODE:-0}" --object-store-memory 1000000000 \
    --min-worker-port 0 --max-worker-port 0 --dashboard-agent-listen-port 0 "$@"
}

# A head queries cloud metadata addresses unless its home folder holds this file. Trials get the real home back.
ray_head() {
  export EMG_TUNE_REAL_HOME=$HOME PYTHONUSERBASE=${PYTHONUSERBASE:-$HOME/.local} HOME=$scratch/home
  mkdir "$HOME"
  echo 'provider: {type: local}' >"$HOME/ray_bootstrap_config.yaml"
  ray_node --head --include-dashboard false --temp-dir "$scratch/ray" "$@"
}

# Runs under srun, and removes Ray's files when SLURM ends it.
ray_worker() {
  scratch=$(mktemp -d /tmp/emg.XXXXXX) || exit
  trap 'rm -rf "$scratch"' EXIT
  ray_node --temp-dir "$scratch/ray" "$@" &
  trap 'wait $!' TERM # SLURM signals Ray too, and Ray 2.56 can hang on a second signal
  wait $!
}

# Prints how many GPUs the job has on the node $1, from lines such as "Nodes=n[1-2] ... GRES=gpu:a100:2(IDX:0-1)".
# Some releases leave the count out, as in "gpu:h200(IDX:2,4-5)", so the devices' indexes are counted where there are any.
gpus_on() {
  local nodes resources
  while read -r nodes resources; do
    if scontrol show hostnames "$nodes" | grep -xF "$1" >/dev/null; then
      grep -oE '[^,(]+(\([^)]*\))?' <<<"$resources" | awk '
        !/^gpu[:(]/ { next }
        match($0, /\(IDX:[0-9,-]+\)/) {
          ranges = split(substr($0, RSTART + 5, RLENGTH - 6), range, ",")
          for (i = 1; i <= ranges; i++) count += (split(range[i], ends, "-") == 2) ? ends[2] - ends[1] + 1 : 1
          next
        }
        { sub(/\(CNT/, ""); sub(/\(.*|\)/, ""); sub(/.*:/, ""); count += $0 }
        END { print count + 0 }' || true
      return
    fi
  done < <(scontrol --details show job "$SLURM_JOB_ID" | sed -n 's/^ *Nodes=\([^ ]*\) .*GRES[_IDX]*=\([^ ]*\).*/\1 \2/p')
  echo 0
}

# Sets `on_node` to the words that run a command on the node $1, with all that the job has there.
choose_node() {
  on_node=(srun --nodes 1 --ntasks 1 --nodelist "$1" --overlap --export ALL)
  # The job's --gpus is a total over its nodes, and a step that names no number of its own would ask for all of them.
  if [[ -n ${SLURM_GPUS:-} ]]; then on_node+=(--gpus "$(gpus_on "$1")"); fi
}

# Prints the IP address of the node $1 as the node $2 sees it. A node may resolve its own name to loopback.
ip_of() {
  local host
  host=$(sinfo --noheader --all --nodes "$1" --format %o | sed -n 1p)
  choose_node "$2"
  "${on_node[@]}" python -c 'import socket, sys; print(socket.gethostbyname(sys.argv[1]))' "$host"
}

free_port() {
  python -c 'import socket; probe = socket.socket(); probe.bind(("", 0)); print(probe.getsockname()[1])'
}

# Waits until Ray runs on the node $1, where the process $2 starts it.
wait_for_ray() {
  local deadline=$((SECONDS + RAY_PATIENCE_S))
  until grep -qs 'Ray runtime started' "$scratch/$1.log"; do
    if ! kill -0 "$2" 2>/dev/null || ((SECONDS > deadline)); then
      cat "$scratch/$1.log" >&2
      say "Ray did not start on $1. Its output is above."
      exit 1
    fi
    sleep 0.5
  done
}

# Starts a Ray head here and a worker on each of the nodes given, and sets `address`.
start_cluster() {
  local head=$SLURMD_NODENAME head_ip port node ip
  RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
  export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0
  export MLFLOW_DISABLE_TELEMETRY=${MLFLOW_DISABLE_TELEMETRY:-true}
  unset RAY_ADDRESS RAY_AUTH_TOKEN_PATH
  # Ray's own limits are short for a Python that loads from a network file system.
  export RAY_gcs_server_port_wait_time_s=$RAY_PATIENCE_S RAY_worker_register_timeout_seconds=$RAY_PATIENCE_S
  export RAY_agent_register_timeout_ms=$((RAY_PATIENCE_S * 1000))

  # Ray's processes talk to each other on loopback too, which a proxy could not reach.
  no_proxy=${no_proxy:-${NO_PROXY:-}}
  [[ $no_proxy == '*' ]] || no_proxy=${no_proxy:+$no_proxy,}localhost,127.0.0.1,::1,127.0.0.0/8
  export no_proxy NO_PROXY=$no_proxy

  head_ip=$(ip_of "$head" "$1")
  port=$(free_port)
  address=$head_ip:$port
  ray_head --node-ip-address "$head_ip" --port "$port" --ray-client-server-port "$(free_port)" \
    >"$scratch/$head.log" 2>&1 &
  head_pid=$!
  wait_for_ray "$head" "$head_pid"

  for node; do
    ip=$(ip_of "$node" "$head")
    choose_node "$node"
    "${on_node[@]}" bash -c "$(declare -f ray_node ray_worker); ray_worker \"\$@\"" ray_worker \
      --address "$address" --node-ip-address "$ip" >"$scratch/$node.log" 2>&1 &
    worker_pids[$node]=$!
  done
  for node; do wait_for_ray "$node" "${worker_pids[$node]}"; done
  say "Ray runs on $head $*."
}

# Ends the processes with the ids given, and waits for them.
end() {
  kill "$@" 2>/dev/null || true
  wait "$@" 2>/dev/null || true
}

# Ends emg-tune, then Ray's workers, then its head.
clean_up() {
  trap '' TERM USR1
  if [[ -n $work_pid ]]; then end "$work_pid"; fi
  if ((${#worker_pids[@]})); then
    # Signalling srun would kill a worker outright. This reaches the job's steps, and not this script.
    scancel --signal TERM "$SLURM_JOB_ID" 2>/dev/null || true
    local deadline=$((SECONDS + 60))
    while kill -0 "${worker_pids[@]}" 2>/dev/null && ((SECONDS < deadline)); do sleep 0.5; done
    end "${worker_pids[@]}"
  fi
  if [[ -n $head_pid ]]; then end "$head_pid"; fi
  work_pid='' worker_pids=() head_pid=''
  rm -rf "$scratch"
}

# Runs emg-tune, asks it to stop once the time is nearly up, and fails if it fails.
run_work() {
  say "running: emg-tune ${arguments[*]}"
  TMPDIR=$scratch emg-tune "${arguments[@]}" --address "$address" &
  work_pid=$!
  while kill -0 "$work_pid" 2>/dev/null; do
    # Asked until it ends, as work that is still starting cannot be stopped yet.
    if $time_is_up && is_recorded; then emg-tune stop "$name" --results "$results" >/dev/null || true; fi
    sleep 1
  done
  local ended=$work_pid
  work_pid=''
  wait "$ended"
}

work_state() {
  emg-tune status "$name" --results "$results" --json |
    python -c 'import json, sys; print(json.load(sys.stdin)["state"])'
}

requeue() {
  local later="Go on with: sbatch [OPTIONS] slurm/job.sh resume $name --results $results"
  if ((restarts >= MAX_REQUEUES)); then
    say "not requeued, as EMG_TUNE_MAX_REQUEUES is $MAX_REQUEUES. $later"
    exit 1
  fi
  say "requeueing, to go on with '$name'."
  scontrol requeue "$SLURM_JOB_ID" || {
    say "SLURM refused to requeue the job. $later"
    exit 1
  }
}

time_is_up=false restarts=${SLURM_RESTART_COUNT:-0} address=local work_pid='' head_pid=''
declare -A worker_pids=()
trap 'time_is_up=true; say "the time limit is near, so the work is stopped."' USR1
[[ $MAX_REQUEUES =~ ^(0|[1-9][0-9]*)$ ]] || refuse "EMG_TUNE_MAX_REQUEUES must be a whole number, not '$MAX_REQUEUES'."
read_arguments "$@"
if [[ -z ${SLURM_CPUS_PER_TASK:-}${SLURM_CPUS_PER_GPU:-} && ${SLURM_CPUS_ON_NODE:-0} -le 2 ]]; then
  say "only ${SLURM_CPUS_ON_NODE:-0} core(s) on this node. Ask sbatch for more, as with --cpus-per-task=4 --mem=16G."
fi

scratch=$(mktemp -d /tmp/emg.XXXXXX) # not under TMPDIR, which may be too long for Ray's sockets
trap clean_up EXIT
trap 'rm -rf "$scratch" || true; exit 143' TERM # SLURM may kill the script before Ray has ended

# On a single node, emg-tune starts its own private Ray.
mapfile -t other_nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST" | grep -vxF "$SLURMD_NODENAME")
if ((${#other_nodes[@]})); then start_cluster "${other_nodes[@]}"; fi
run_work
clean_up
if $time_is_up && [[ $(work_state) == stopped ]]; then requeue; fi
