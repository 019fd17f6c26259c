# Where mabs runs:  mabs fit ... --cluster cluster.yaml [--profile NAME]
# See a profile's settings and job script first:  mabs cluster check --profile NAME
# docs/clusters.md lists every key.

default: local

profiles:
  # Worker processes on this machine, on loopback only.
  local:
    type: local
    # n_workers: 4                  # by default, the workers and their threads use every core
    # threads_per_worker: 2
    # memory_limit: 4GB             # for each worker; by default an equal share of the machine
    # security: true                # TLS, where other people can log in to this machine
    # dashboard_address: 127.0.0.1:8787

  # The queues need the extra "hpc". The keys are dask-jobqueue's, and describe one job.
  # The scheduler runs where you run mabs, and talks to the jobs over TLS.
  slurm:
    type: slurm
    cores: 8
    processes: 2                    # workers in a job; they share its cores and memory
    memory: 16GB
    walltime: "02:00:00"            # workers retire before this, and new jobs take over
    jobs: 4                         # a fixed number of jobs
    timeout: 30m                    # how long to wait in the queue with no worker
    log_directory: mabs-logs        # on a file system that the nodes share
    # queue: normal                 # the partition
    # account: my-project
    # interface: ib0                # the network between this machine and the nodes
    # local_directory: $TMPDIR      # the node's own disk, for spilling
    # job_script_prologue:
    #   - module load python
    # job_extra_directives:
    #   - --qos=short

  pbs:
    type: pbs
    cores: 8
    processes: 2
    memory: 16GB
    walltime: "02:00:00"
    minimum_jobs: 1                 # adaptive: the number of jobs follows the work
    maximum_jobs: 8
    # queue: workq
    # account: my-project
    # resource_spec: nodes=1:ppn=8,mem=16gb     # Torque; PBS Pro needs none

  sge:
    type: sge
    cores: 8
    processes: 2
    memory: 16GB
    walltime: "02:00:00"
    jobs: 4
    # Grid Engine is not asked for cores and memory unless you do it here, in your site's names.
    resource_spec: h_vmem=2G        # for each slot
    job_extra_directives:
      - -pe smp 8
    # queue: all.q
    # project: my-project

  lsf:
    type: lsf
    cores: 8
    processes: 2
    memory: 16GB
    walltime: "02:00"               # LSF counts hours and minutes
    jobs: 4
    # lsf_units: mb                 # the unit of bsub -M; by default read from lsf.conf
    # queue: normal
    # project: my-project

  # A scheduler that is already running. It is left running.
  existing:
    type: existing
    address: tcp://127.0.0.1:8786
    # scheduler_file: scheduler.json    # in place of the address
    # tls_ca_file: ca.pem               # for a tls:// scheduler
    # tls_client_cert: client.pem
    # tls_client_key: client.key
