# Each rule declares its threads, memory and run time. For a partition or an account, add
#   --default-resources slurm_partition=NAME slurm_account=NAME
executor: slurm
jobs: 100
latency-wait: 60
keep-going: true
rerun-incomplete: true
