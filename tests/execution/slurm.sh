#!/usr/bin/env bash
# Run a command beside a one-node Slurm. Call it as root in a network namespace of its own:
#   unshare --net tests/slurm.sh SCRATCH COMMAND...
set -eu
dir=$1
shift
host=$(hostname -s)
ip link set lo up
ip addr add 127.0.0.2/8 dev lo   # Slurm resolves nothing on a host whose only address is 127.0.0.1
mkdir -p "$dir/state" "$dir/spool"
export SLURM_CONF=$dir/slurm.conf
cat > "$SLURM_CONF" <<CONF
ClusterName=test
SlurmctldHost=$host(127.0.0.1)
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$dir/munge.sock
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation=$dir/state
SlurmdSpoolDir=$dir/spool
SlurmctldPidFile=$dir/ctld.pid
SlurmdPidFile=$dir/d.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
ReturnToService=2
SlurmdParameters=config_overrides
NodeName=$host NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=debug Nodes=ALL Default=YES MaxTime=INFINITE State=UP
PartitionName=closed Nodes=ALL State=DOWN
CONF
trap 'kill $(jobs -p) 2>/dev/null; wait' EXIT
mungekey -c -k "$dir/munge.key"
munged -F -f --key-file="$dir/munge.key" --socket="$dir/munge.sock" --pid-file="$dir/munge.pid" \
  --seed-file="$dir/munge.seed" > "$dir/munge.log" 2>&1 &
for _ in $(seq 100); do [ -S "$dir/munge.sock" ] && break; sleep 0.1; done
slurmctld -D > "$dir/ctld.log" 2>&1 &
slurmd -D > "$dir/d.log" 2>&1 &
for _ in $(seq 60); do sinfo -h -p debug -o %t 2>/dev/null | grep -qx idle && break; sleep 0.5; done
"$@"
