# @package _global_
# The thesis's rotation network on all of KITTI: N = 5, the official poses as labels, no augmentation.
# The thesis names no validation set or solver; the last training sequence validates, and SGD is as for its ground networks.
defaults:
  - override /data: kitti
  - override /model: regression
  - override /trainer: gpu
data:
  train: ['00', '01', '02', '03', '04', '05', '06', '07']
  val: ['07']
  test: ['08', '09', '10']
  refine_poses: false
  epoch_steps: 5000
  workers: 6
  samples:
    augment: false
model:
  network: {previous: 5, target: rotation}
  optimizer: {_target_: torch.optim.SGD, lr: 0.0005, momentum: 0.9, weight_decay: 0.0005}
  cosine: false
trainer:
  max_steps: 150000
