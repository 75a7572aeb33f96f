defaults:
  - _self_
  - data: simulated
  - model: motion
  - trainer: default
  - logger: both
  - experiment: null
  - launcher: null

out: ${hydra:runtime.output_dir}  # out=DIR names it; in a sweep, set hydra.sweep.dir instead
seed: 0
threads: null  # PyTorch's CPU threads
resume: false  # true goes on from OUT/checkpoints/last.ckpt; a path goes on from that checkpoint
init: null  # a checkpoint whose weights start a new run

hydra:
  output_subdir: null
  run:
    dir: runs/${now:%Y-%m-%d_%H-%M-%S}
  sweep:
    dir: runs/sweep_${now:%Y-%m-%d_%H-%M-%S}
