#!/bin/bash
# A sweep on several Slurm nodes. Activate coverlab's environment, then:
#
#     sbatch --nodes=4 --cpus-per-task=32 jobs/slurm.sbatch EXPERIMENT [arguments of coverlab run]
#
# Shortly before its time is up the job requeues itself, and the next start resumes the sweep.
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

# Nodes may be shared, so each job has a port and a token of its own.
host=${COVERLAB_HEAD_HOST:-$(scontrol show node "$SLURMD_NODENAME" | grep -oP 'NodeAddr=\K\S+')}
port=$(python -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])')
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token

# Ray would size itself by the whole machine, not by the job's share.
cpus=${SLURM_CPUS_PER_TASK:-1}
megabytes=${SLURM_MEM_PER_NODE:-$((${SLURM_MEM_PER_CPU:-0} * cpus))}
node=(python -m coverlab.node --object-store-memory="${COVERLAB_INPUT_BYTES:-1000000000}")
share=(--num-cpus="$cpus")
((megabytes == 0)) || share+=(--memory=$((megabytes * 1024 * 1024)))

# The last started ends first. Only these ids and this job's own step are ever signalled.
started=()
step=
end_all() {
    for pid in "${started[@]}"; do
        # srun answers SIGTERM by killing its tasks, which would leave their files on the nodes.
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

"${node[@]}" --head --node-ip-address="$host" --port="$port" --num-cpus=0 >/dev/null &
head=$!
started=("$head")
until (: <>"/dev/tcp/$host/$port") 2>/dev/null; do
    kill -0 "$head" 2>/dev/null || { echo "Ray's head did not start." >&2; exit 1; }
    sleep 0.5
done

# One lost worker must not end the others.
srun --cpus-per-task="$cpus" --no-kill --kill-on-bad-exit=0 --wait=0 --quiet \
    "${node[@]}" --address="$host:$port" "${share[@]}" >/dev/null &
step=$!
started=("$step" "${started[@]}")

# In the background, since bash handles no signal while a command runs in the foreground.
python -m coverlab run "$@" --address="$host:$port" &
started=("$!" "${started[@]}")
wait "$!"
