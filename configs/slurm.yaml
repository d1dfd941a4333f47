# A large store on a SLURM cluster. Check the plan and the job script first, with --dry-run.
input: ../data/large.zarr
output: ../results/large    # Workers must see the input and the output under the same paths.

analysis:
  n_components: 10
  sparsity: 100

resources:
  wait: 3600                # Seconds without any worker after which the job stops.

cluster:
  system: slurm             # Or pbs, sge, lsf.
  jobs: 4
  cores: 8                  # For each job, which runs one worker on each core.
  memory: 32GiB             # For each job.
  walltime: 02:00:00
  # queue: normal
  # account: my-project
  # interface: ib0
  # extra_directives: ["--qos=long"]
  # skip_directives: ["--mem"]
  # prologue: ["module load python"]
