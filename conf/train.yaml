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
resume: false  # true goes on from OUT/checkpoints/last.ckpt; auto does so if there is one; or a checkpoint's path
init: null  # a checkpoint, an exported model or shipped/NAME, whose network and weights start a new run
trust: []  # your own modules that the networks of those files may come from; the same as --trust MODULE

hydra:
  output_subdir: null
  job:
    name: train
  run:
    dir: ${oc.select:out,runs/${now:%Y-%m-%d_%H-%M-%S}}
  sweep:
    dir: ${oc.select:out,runs/sweep_${now:%Y-%m-%d_%H-%M-%S}}
