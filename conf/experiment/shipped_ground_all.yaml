# @package _global_
# The shipped ground weights' last stage: start it with init= from the result of shipped_ground.
# nuscenes_lidarseg and pandaset lie beside KITTI's folder, in its layout and with SemanticKITTI's class numbers.
defaults:
  - shipped_ground
  - _self_
data:
  train: ['00', '01', '02', '03', '05', '06', '07', ../nuscenes_lidarseg, ../pandaset]
model:
  optimizer: {lr: 0.001}
trainer:
  max_steps: 500
