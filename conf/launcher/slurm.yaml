# @package _global_
# python train.py --multirun launcher=slurm trainer=gpu hydra.launcher.partition=NAME ...
defaults:
  - override /hydra/launcher: submitit_slurm
resume: auto  # a requeued job goes on from its last checkpoint
hydra:
  launcher:
    nodes: ${trainer.num_nodes}
    tasks_per_node: ${trainer.devices}
    gpus_per_node: ${trainer.devices}
    cpus_per_task: 8
    mem_gb: 32
    timeout_min: 1440
    max_num_timeout: 3
