# @package _global_
# The rotation classifiers on simulated drives, in about a minute. Untrained, they know nothing of rotation; the motion
# network would prove little, since its built-in registration is accurate before any training.
defaults:
  - override /data: simulated
  - override /model: classifier
data:
  train: [simulated/1/kitti/30, simulated/2/kitti/30]
  val: [simulated/101/kitti/15]
  epoch_steps: 40
trainer:
  max_steps: 160
