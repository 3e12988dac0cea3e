#!/bin/bash
# Runs a sweep on several Slurm nodes. Activate coverlab's Python environment, then submit it:
#
#     sbatch --nodes=4 --cpus-per-task=32 jobs/slurm.sbatch EXPERIMENT [arguments of coverlab run]
#
# Shortly before its time runs out, the job requeues itself. When it restarts, the sweep resumes.
#SBATCH --job-name=coverlab
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=8
#SBATCH --time=12:00:00
#SBATCH --requeue
#SBATCH --no-kill
#SBATCH --signal=B:USR1@120
#SBATCH --open-mode=append
set -euo pipefail

cpus=${SLURM_CPUS_PER_TASK:-1}
input_bytes=${COVERLAB_INPUT_BYTES:-1000000000}

# Prints the first node's address as the other nodes know it. Its own look-up will not do, because
# Debian gives a machine's own name the address 127.0.1.1.
head_address() {
    local name=${COVERLAB_HEAD_HOST:-} look_up=(getent ahostsv4) address
    if ((SLURM_JOB_NUM_NODES > 1)); then
        name=${name:-$(scontrol show node "$SLURMD_NODENAME" | grep -oP 'NodeAddr=\K\S+')}
        look_up=(srun --nodes=1 --ntasks=1 --exclude="$SLURMD_NODENAME" --export=ALL --quiet "${look_up[@]}")
    elif [[ -z $name ]]; then
        echo 127.0.0.1
        return
    fi
    read -r address _ < <("${look_up[@]}" "$name") || true
    wait "$!" || true
    if [[ -z $address || ($address == 127.* && $SLURM_JOB_NUM_NODES -gt 1) ]]; then
        echo "The nodes cannot reach the head: they resolve $name to ${address:-no IPv4 address}." \
            "Set COVERLAB_HEAD_HOST to the address of $SLURMD_NODENAME." >&2
        return 2
    fi
    echo "$address"
}

# Prints the megabytes that the job has on this node.
job_megabytes() {
    local asked=${SLURM_MEM_PER_NODE:-$((${SLURM_MEM_PER_CPU:-0} * SLURM_CPUS_ON_NODE))}
    local nodes granted node whole real
    ((asked == 0)) || { echo "$asked"; return; }
    while read -r nodes granted; do
        if ((granted > 0)) && scontrol show hostnames "$nodes" | grep -Fxq "$SLURMD_NODENAME"; then
            echo "$granted"
            return
        fi
    done < <(scontrol --details show job "$SLURM_JOB_ID" |
        sed -En 's/^ *Nodes=(\S+) CPU_IDs=\S+ Mem=([0-9]+).*/\1 \2/p')
    # This Slurm does not share out memory, so the job takes the same share as it has of the CPUs.
    node=$(scontrol show node "$SLURMD_NODENAME")
    whole=$(($(grep -oP '^MemTotal: +\K\d+' /proc/meminfo) / 1024))
    real=$(grep -oP 'RealMemory=\K\d+' <<<"$node")
    ((real == 1 || real > whole)) || whole=$real  # It is 1 where Slurm was not told.
    echo $((whole * SLURM_CPUS_ON_NODE / $(grep -oP 'CPUTot=\K\d+' <<<"$node")))
}

# Runs on every node. By default Ray would offer all of the machine's CPUs and memory to the runs.
worker() {
    local address=$1 first=$2 cpus=$3 input_bytes=$4 megabytes
    local object_store=$((input_bytes / 2 ** 20 + 1))
    megabytes=$(job_megabytes)
    # Ray's own processes, and its worker for each CPU.
    megabytes=$((megabytes - object_store - 500 - 150 * cpus))
    # The head with its object store, the driver and the MLflow mirror.
    [[ $SLURMD_NODENAME != "$first" ]] || megabytes=$((megabytes - object_store - 2000))
    ((megabytes > 0)) || megabytes=0
    echo "$SLURMD_NODENAME: $cpus CPUs, and ${megabytes}MB for runs." >&2
    exec python -m coverlab.node --address="$address" --num-cpus="$cpus" \
        --memory=$((megabytes * 2 ** 20)) --object-store-memory="$input_bytes"
}

# Nodes may be shared, so each job has its own port and token. The token stays in the environment,
# which other users cannot read, unlike a command line.
host=$(head_address)
port=$(python -c 'import socket; s = socket.socket(); s.bind(("", 0)); print(s.getsockname()[1])')
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token

# Processes are stopped in reverse order of starting. Signals go only to these process ids and to
# this job's own srun step.
started=()
step=
end_all() {
    for pid in "${started[@]}"; do
        # On SIGTERM, srun kills its tasks outright, which would leave their files on the nodes.
        if [[ $pid == "$step" ]] && scancel --quiet --signal=TERM "$SLURM_JOB_ID"; then
            timeout 20 tail --pid="$pid" --follow /dev/null || true
        fi
        kill -TERM "$pid" 2>/dev/null || true
        wait "$pid" || true
    done
    started=()
}
requeue() {
    end_all
    echo "The time is nearly up: requeueing job $SLURM_JOB_ID."
    scontrol requeue "$SLURM_JOB_ID"
    exit 0
}
trap end_all EXIT
trap 'exit 143' TERM
trap requeue USR1

python -m coverlab.node --head --node-ip-address="$host" --port="$port" --num-cpus=0 --memory=0 \
    --object-store-memory="$input_bytes" >/dev/null &
head=$!
started=("$head")
until (: <>"/dev/tcp/$host/$port") 2>/dev/null; do
    kill -0 "$head" 2>/dev/null || { echo "Ray's head did not start." >&2; exit 1; }
    sleep 0.5
done

# The other workers keep running if one of them is lost.
srun --cpus-per-task="$cpus" --no-kill --kill-on-bad-exit=0 --wait=0 --export=ALL --quiet \
    bash -euc "$(declare -f job_megabytes worker); worker \"\$@\"" worker \
    "$host:$port" "$SLURMD_NODENAME" "$cpus" "$input_bytes" >/dev/null &
step=$!
started=("$step" "${started[@]}")

# The sweep runs in the background, because bash delays traps until a foreground command ends.
python -m coverlab run "$@" --address="$host:$port" &
started=("$!" "${started[@]}")
wait "$!"
