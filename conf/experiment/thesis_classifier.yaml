# @package _global_
# The rotation classifiers on the thesis's split of all of KITTI, with the official poses as labels.
defaults:
  - override /data: kitti
  - override /model: classifier
  - override /trainer: gpu
data:
  train: ['00', '01', '02', '03', '04', '05', '06', '07']
  val: ['07']
  test: ['08', '09', '10']
  refine_poses: false
  epoch_steps: 5000
  workers: 6
model:
  sampled_yaws: 56
trainer:
  max_steps: 50000
