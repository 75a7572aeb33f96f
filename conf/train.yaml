defaults:
  - _self_
  - data: simulated
  - model: motion
  - trainer: default
  - logger: both
  - experiment: null
  - launcher: null

out: ???  # by default a new folder under runs/; each job of a sweep gets a numbered folder inside it
seed: 0
threads: null  # PyTorch's CPU threads
resume: false  # true goes on from OUT/checkpoints/last.ckpt; a path goes on from that checkpoint
init: null  # a checkpoint whose weights start a new run

hydra:
  output_subdir: null
  job:
    name: train
  run:
    dir: ${oc.select:out,runs/${now:%Y-%m-%d_%H-%M-%S}}
  sweep:
    dir: ${oc.select:out,runs/sweep_${now:%Y-%m-%d_%H-%M-%S}}
