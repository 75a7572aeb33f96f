# @package _global_
# The motion network on simulated drives, in about two minutes on two cores.
defaults:
  - override /data: simulated
  - override /model: motion
data:
  train: [simulated/1, simulated/2]
  epoch_steps: 80
trainer:
  max_steps: 240
